//! Where the processes, blocks and statements of a `.pcc` file stand in its text.
//!
//! The parser's tree keeps what a file means; an edit needs the bytes. The file is known to parse, so this follows only
//! its braces and semicolons, and takes any kind of statement.

use std::ops::Range;
use std::sync::Arc;

use crate::lang::tokens;
use crate::source::Source;

pub type Bytes = Range<usize>;

pub struct Outline {
    pub source: Arc<Source>,
    tokens: Vec<Bytes>,
    /// Each comes before those inside it.
    pub clauses: Vec<Clause>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum ClauseKind {
    #[default]
    Process,
    When,
    Procedure,
}

/// A process, a `when` or a procedure. Its names are spelt as in the file.
#[derive(Default)]
pub struct Clause {
    pub kind: ClauseKind,
    pub architecture: String,
    pub bytes: Bytes,
    /// Such as `Process(I, load)` or `when Data:`.
    pub head: Bytes,
    pub states: Vec<String>,
    pub triggers: Vec<String>,
    pub end: Option<String>,
    pub body: Block,
    /// The clause whose `await` holds this one.
    pub parent: Option<usize>,
}

#[derive(Default)]
pub struct Block {
    /// Without its braces.
    pub inside: Bytes,
    pub statements: Vec<Statement>,
}

pub struct Statement {
    pub bytes: Bytes,
    /// Up to its first brace.
    pub head: Bytes,
    /// The branches of an `if` or an `either`. The parts of an `await` are clauses.
    pub blocks: Vec<Block>,
}

impl Block {
    /// This block and every branch below it.
    pub fn nested(&self) -> Vec<&Block> {
        let below = self.statements.iter().flat_map(|statement| &statement.blocks).flat_map(Block::nested);
        std::iter::once(self).chain(below).collect()
    }

    pub fn all_statements(&self) -> impl Iterator<Item = &Statement> {
        self.nested().into_iter().flat_map(|block| &block.statements)
    }
}

/// A name without its quotes, or the side that a shim puts before it.
pub fn bare(name: &str) -> &str {
    name.strip_prefix("cluster.").or(name.strip_prefix("global.")).unwrap_or(name).trim_matches('"')
}

impl Outline {
    pub fn new(source: &Arc<Source>) -> Outline {
        let tokens = tokens(source).unwrap_or_default().into_iter().map(|(_, bytes)| bytes).collect();
        let mut outline = Outline { source: Arc::clone(source), tokens, clauses: Vec::new() };
        let mut reader = Reader { outline: &outline, next: 0, architecture: "", clauses: Vec::new() };
        reader.file();
        outline.clauses = reader.clauses;
        outline
    }

    pub fn text(&self, bytes: &Bytes) -> &str {
        &self.source.text[bytes.clone()]
    }

    pub fn tokens(&self, bytes: &Bytes) -> &[Bytes] {
        let index = |offset| self.tokens.partition_point(|token| token.start < offset);
        &self.tokens[index(bytes.start)..index(bytes.end)]
    }

    pub fn words(&self, bytes: &Bytes) -> Vec<&str> {
        self.tokens(bytes).iter().map(|token| self.text(token)).collect()
    }

    pub fn first_word(&self, bytes: &Bytes) -> &str {
        self.tokens(bytes).first().map_or("", |token| self.text(token))
    }

    /// The white space that begins the line of `offset`.
    pub fn indentation(&self, offset: usize) -> &str {
        let line = &self.source.text[self.line_start(offset)..];
        &line[..line.len() - line.trim_start_matches([' ', '\t']).len()]
    }

    pub fn line_start(&self, offset: usize) -> usize {
        self.source.text[..offset].rfind('\n').map_or(0, |newline| newline + 1)
    }

    /// The text without its comments, and with later lines indented only as far as they are beyond the first.
    pub fn code(&self, bytes: &Bytes) -> String {
        let (mut code, mut last) = (String::new(), None);
        for token in self.tokens(bytes) {
            match last.map_or("", |end| &self.source.text[end..token.start]) {
                "" => {}
                gap if gap.contains('\n') => {
                    code.push('\n');
                    code += self.indentation(token.start).strip_prefix(self.indentation(bytes.start)).unwrap_or("");
                }
                _ => code.push(' '),
            }
            code += self.text(token);
            last = Some(token.end);
        }
        code
    }

    /// The comments among the tokens of a stretch.
    pub fn comments(&self, bytes: &Bytes) -> impl Iterator<Item = &str> {
        let gaps = self.tokens(bytes).windows(2).map(|pair| self.source.text[pair[0].end..pair[1].start].trim());
        gaps.filter(|gap| !gap.is_empty())
    }

    /// The innermost clause around an offset.
    pub fn clause_at(&self, offset: usize) -> Option<usize> {
        self.clauses.iter().rposition(|clause| clause.bytes.contains(&offset))
    }

    /// A clause, and then those around it.
    pub fn enclosing<'a>(&'a self, clause: &'a Clause) -> impl Iterator<Item = &'a Clause> {
        std::iter::successors(Some(clause), |clause| Some(&self.clauses[clause.parent?]))
    }

    /// The parts between the commas of a list whose first token opens it.
    pub fn items(&self, list: &[Bytes]) -> Vec<Bytes> {
        let (mut items, mut depth, mut start) = (Vec::new(), 0, 1);
        for (index, token) in list.iter().enumerate() {
            let word = self.text(token);
            depth += i32::from(matches!(word, "(" | "{")) - i32::from(matches!(word, ")" | "}"));
            if depth == 0 || (depth == 1 && word == ",") {
                items.extend((start < index).then(|| list[start].start..list[index - 1].end));
                start = index + 1;
            }
            if depth == 0 {
                break;
            }
        }
        items
    }
}

struct Reader<'a> {
    outline: &'a Outline,
    next: usize,
    architecture: &'a str,
    clauses: Vec<Clause>,
}

impl<'a> Reader<'a> {
    fn peek(&self, ahead: usize) -> &'a str {
        self.outline.tokens.get(self.next + ahead).map_or("", |token| self.outline.text(token))
    }

    fn start(&self) -> usize {
        self.outline.tokens.get(self.next).map_or(self.outline.source.text.len(), |token| token.start)
    }

    /// Where the last token that was read ends.
    fn end(&self) -> usize {
        self.outline.tokens[self.next.min(self.outline.tokens.len()) - 1].end
    }

    fn skip_to(&mut self, words: &[&str]) {
        while !self.peek(0).is_empty() && !words.contains(&self.peek(0)) {
            self.next += 1;
        }
    }

    fn file(&mut self) {
        loop {
            self.skip_to(&["Architecture", "Process", "Procedure"]);
            match (self.peek(0), self.peek(1), self.peek(2)) {
                ("", ..) => return,
                ("Architecture", name, "{") => (self.architecture, self.next) = (bare(name), self.next + 3),
                ("Process", "(", _) => self.process(),
                ("Procedure", _, "(") => {
                    let start = self.start();
                    self.skip_to(&["{"]);
                    self.clause(Clause { kind: ClauseKind::Procedure, head: start..self.end(), ..Clause::default() });
                }
                _ => self.next += 1,
            }
        }
    }

    fn process(&mut self) {
        let (outline, start) = (self.outline, self.start());
        let parts = outline.items(&outline.tokens[self.next + 1..]);
        let group = |part: Option<&Bytes>| match part {
            Some(part) if outline.first_word(part) == "{" => outline.items(outline.tokens(part)),
            part => Vec::from_iter(part.cloned()),
        };
        let names = |part| group(parts.get(part)).iter().map(|name| outline.words(name).concat()).collect::<Vec<_>>();
        self.next += 1 + outline.tokens(&(start..parts.last().map_or(start, |last| last.end))).len();
        let end = names(2).pop().filter(|end| end != "State");
        self.clause(Clause { head: start..self.end(), states: names(0), triggers: names(1), end, ..Clause::default() });
    }

    /// Reads the body of a clause whose head has been read.
    fn clause(&mut self, clause: Clause) {
        let (index, is_when) = (self.clauses.len(), clause.kind == ClauseKind::When);
        self.clauses.push(Clause { architecture: self.architecture.to_owned(), ..clause });
        let body = if is_when { self.statements(index) } else { self.block(index) };
        let end = self.end();
        let clause = &mut self.clauses[index];
        (clause.bytes, clause.body) = (clause.head.start..end, body);
    }

    fn block(&mut self, clause: usize) -> Block {
        self.next += 1;
        let mut block = self.statements(clause);
        block.inside.end = self.start();
        self.next += 1;
        self.next += usize::from(self.peek(0) == ";");
        block
    }

    fn statements(&mut self, clause: usize) -> Block {
        let (start, mut statements) = (self.end(), Vec::new());
        while !matches!(self.peek(0), "" | "}" | "when") {
            statements.push(self.statement(clause));
        }
        Block { inside: start..self.end(), statements }
    }

    fn statement(&mut self, clause: usize) -> Statement {
        let (start, is_await, mut blocks) = (self.start(), self.peek(0) == "await", Vec::new());
        self.skip_to(&[";", "{"]);
        let head = start..self.end().max(start);
        if self.peek(0) != "{" {
            self.next += 1;
        } else if is_await {
            self.next += 1;
            while self.peek(0) == "when" {
                self.when(clause);
            }
            self.next += 1;
            self.next += usize::from(self.peek(0) == ";");
        } else {
            blocks.push(self.block(clause));
            while self.peek(0) == "else" || (self.peek(0), self.peek(1)) == ("or", "{") {
                self.skip_to(&["{"]);
                blocks.push(self.block(clause));
            }
        }
        Statement { bytes: start..self.end(), head, blocks }
    }

    fn when(&mut self, parent: usize) {
        let start = self.start();
        self.skip_to(&[":"]);
        let words = self.outline.words(&(start..self.end()));
        let triggers = words[1..].split(|&word| word == ",").map(<[&str]>::concat).collect();
        self.next += 1;
        let head = start..self.end();
        self.clause(Clause { kind: ClauseKind::When, head, triggers, parent: Some(parent), ..Clause::default() });
    }
}
