//! Ctrl-C stops the searches, so that the results so far can be shown. A second one ends the process.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Once, PoisonError, Weak};

use crate::cli::Exit;
use crate::context::{Monitor, Options};

static WAS_PRESSED: AtomicBool = AtomicBool::new(false);
static MONITORS: Mutex<Vec<Weak<Monitor>>> = Mutex::new(Vec::new());

/// A monitor that Ctrl-C cancels.
pub fn monitor(options: &Options) -> Arc<Monitor> {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        // Without a handler, Ctrl-C still ends the process, only with no results.
        let _ = ctrlc::set_handler(|| {
            if WAS_PRESSED.swap(true, SeqCst) {
                std::process::exit(Exit::Incomplete as i32);
            }
            cancel_all();
        });
    });
    let monitor = Arc::new(Monitor::new(options));
    let mut monitors = MONITORS.lock().unwrap_or_else(PoisonError::into_inner);
    monitors.retain(|other| other.strong_count() > 0);
    monitors.push(Arc::downgrade(&monitor));
    if was_pressed() {
        monitor.budget.cancel();
    }
    monitor
}

pub fn was_pressed() -> bool {
    WAS_PRESSED.load(SeqCst)
}

/// Stops whatever is being searched now.
pub fn cancel_all() {
    let monitors = MONITORS.lock().unwrap_or_else(PoisonError::into_inner);
    monitors.iter().filter_map(Weak::upgrade).for_each(|monitor| monitor.budget.cancel());
}
