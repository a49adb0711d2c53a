//! Input files, places in them, and the error that points at such a place.
//!
//! Every reader gets its text from [`Source`], so encodings and size limits are handled once.

use std::fmt;
use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, OnceLock};

/// The largest input file, far above any real protocol or test.
const MAX_FILE_BYTES: u64 = 16 << 20;
const MAX_REPORT_BYTES: u64 = 512 << 20;

/// The decoded text of one input, with `\n` line ends.
#[derive(Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
    /// Whether the file is in no form of Unicode, so that its encoding had to be guessed.
    is_guessed: bool,
}

type Observer = Box<dyn Fn(&Path) + Send + Sync>;

static OBSERVER: OnceLock<Observer> = OnceLock::new();

/// Has `observer` told of each file just before it is read, for the rest of the process's life.
pub fn observe_reads(observer: Observer) {
    OBSERVER.get_or_init(|| observer);
}

impl Source {
    pub fn new(name: impl Into<String>, text: &str) -> Arc<Source> {
        Source::decoded(name.into(), text, false)
    }

    fn decoded(name: String, text: &str, is_guessed: bool) -> Arc<Source> {
        let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.to_owned() };
        Arc::new(Source { name, text, is_guessed })
    }

    /// Reads UTF-8, or UTF-16 with a byte-order mark. Anything else is taken as Windows-1252:
    /// a reader that takes a name outside ASCII asks for [`Span::doubt`].
    pub fn read(path: &Path) -> Result<Arc<Source>, Error> {
        Source::read_up_to(path, MAX_FILE_BYTES)
    }

    /// For a report, which can hold thousands of traces.
    pub fn read_large(path: &Path) -> Result<Arc<Source>, Error> {
        Source::read_up_to(path, MAX_REPORT_BYTES)
    }

    fn read_up_to(path: &Path, most_bytes: u64) -> Result<Arc<Source>, Error> {
        let name = path.display().to_string();
        OBSERVER.get().into_iter().for_each(|observer| observer(path));
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(most_bytes + 1).read_to_end(&mut bytes))
            .map_err(|cause| Error::new(format!("cannot read {name}: {cause}")))?;
        if bytes.len() as u64 > most_bytes {
            let limit = most_bytes >> 20;
            return Err(Error::new(format!("{name} is larger than the limit of {limit} MiB")));
        }
        let assumed = match std::str::from_utf8(&bytes) {
            Ok(_) => encoding_rs::UTF_8,
            Err(_) => encoding_rs::WINDOWS_1252,
        };
        let (text, used, _) = assumed.decode(&bytes);
        if text.contains('\0') {
            return Err(Error::new(format!("{name} is not a text file")).help("save it as UTF-8"));
        }
        Ok(Source::decoded(name, &text, used == encoding_rs::WINDOWS_1252))
    }

    pub fn span(self: &Arc<Self>, bytes: Range<usize>) -> Span {
        let start = self.boundary(bytes.start);
        Span { source: Arc::clone(self), bytes: start..self.boundary(bytes.end).max(start) }
    }

    fn boundary(&self, offset: usize) -> usize {
        (0..=offset.min(self.text.len())).rfind(|&at| self.text.is_char_boundary(at)).unwrap_or(0)
    }
}

/// A stretch of one input.
#[derive(Clone)]
pub struct Span {
    pub source: Arc<Source>,
    pub bytes: Range<usize>,
}

impl Span {
    /// The line on which the span starts, counted from 1.
    pub fn line(&self) -> usize {
        self.source.text[..self.bytes.start].matches('\n').count() + 1
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        Error { message: message.into(), span: Some(self.clone()), help: None, is_limit: false }
    }

    /// A warning, if what stands here depends on a guess at the file's encoding.
    pub fn doubt(&self) -> Option<Warning> {
        let text = &self.source.text[self.bytes.clone()];
        (self.source.is_guessed && !text.is_ascii()).then(|| {
            let message = format!("the file is not UTF-8, so this name was read as Windows-1252, which gives {text}");
            Warning(self.error(message).help("save the file as UTF-8"))
        })
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.source.name, self.line())
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Bad input: the cause, where it stands, and a way out.
#[derive(Clone, Debug)]
pub struct Error {
    #[doc(hidden)]
    pub message: String,
    #[doc(hidden)]
    pub span: Option<Span>,
    #[doc(hidden)]
    pub help: Option<String>,
    /// Whether a limit on time or memory is the cause, and the input may be right.
    #[doc(hidden)]
    pub is_limit: bool,
}

/// Input that is taken, but may not mean what its author thinks.
#[derive(Clone, Debug)]
pub struct Warning(pub Error);

impl Error {
    #[doc(hidden)]
    pub fn new(message: impl Into<String>) -> Error {
        Error { message: message.into(), span: None, help: None, is_limit: false }
    }

    #[doc(hidden)]
    pub fn stopped(message: String) -> Error {
        Error { is_limit: true, ..Error::new(message) }
    }

    #[doc(hidden)]
    pub fn help(mut self, help: impl Into<String>) -> Error {
        self.help = Some(help.into());
        self
    }

    /// Points at `span`, unless the error already has a place.
    #[doc(hidden)]
    pub fn or_at(mut self, span: &Span) -> Error {
        self.span.get_or_insert_with(|| span.clone());
        self
    }

    /// Offers the known name nearest to a misspelt one, or else lists a few of them.
    #[doc(hidden)]
    pub fn suggest<S: AsRef<str>>(self, wrong: &str, known: impl IntoIterator<Item = S>) -> Error {
        const MOST_LISTED: usize = 16;
        let known: Vec<String> = known.into_iter().map(|name| name.as_ref().to_owned()).collect();
        let distance = |name: &str| strsim::damerau_levenshtein(&name.to_lowercase(), &wrong.to_lowercase());
        match known.iter().min_by_key(|name| distance(name)) {
            Some(near) if distance(near) <= wrong.len() / 3 => self.help(format!("did you mean `{near}`?")),
            Some(_) if known.len() <= MOST_LISTED => self.help(format!("the choices are {}", known.join(", "))),
            _ => self,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(span) = &self.span {
            write!(f, "{span}: ")?;
        }
        f.write_str(&self.message)?;
        self.help.iter().try_for_each(|help| write!(f, " ({help})"))
    }
}

impl std::error::Error for Error {}
