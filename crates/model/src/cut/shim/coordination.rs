//! What the clusters of a composition have to agree on, beside their messages.

use foldhash::HashMap;

use crate::environment::VisibleAction;
use crate::explore::Word;
use crate::tables::Cause;

/// One state of a monitor that runs beside the clusters. Its number takes the place of the era.
pub struct SupervisorState {
    /// For each cluster and each action that is seen, the next state; `None` if the action is not allowed here.
    pub after: Vec<Vec<Option<Word>>>,
    /// The next state if the clusters together end the era, which takes the mark off all data.
    pub after_era: Option<Word>,
    /// Whether messages may be delivered.
    pub is_running: bool,
    pub is_violation: bool,
}

pub enum Coordination {
    None,
    /// The three eras of the data check.
    Eras,
    /// By cluster and action, what the cores of a litmus test see of those that they see.
    Cores(HashMap<(usize, usize), VisibleAction>),
    /// With whether it sees each action of each cluster.
    Supervisor(Vec<SupervisorState>, Vec<Vec<bool>>),
}

impl Coordination {
    pub fn sees(&self, cluster: usize, action: usize) -> bool {
        match self {
            Coordination::Supervisor(_, sees) => sees[cluster][action],
            _ => self.visible_action(cluster, action).is_some(),
        }
    }

    pub fn visible_action(&self, cluster: usize, action: usize) -> Option<VisibleAction> {
        let Coordination::Cores(seen) = self else { return None };
        seen.get(&(cluster, action)).copied()
    }

    pub fn is_final_read(&self, cluster: usize, action: usize) -> bool {
        self.visible_action(cluster, action).is_some_and(|seen| seen.cause == Cause::FinalRead)
    }

    pub fn supervisor(&self, era: Word) -> Option<&SupervisorState> {
        let Coordination::Supervisor(states, _) = self else { return None };
        states.get(era as usize)
    }
}
