//! Fills in the templates beside this file.
//!
//! `{{key}}` is a text. Alone on its line it may have many lines or none, and each takes the line's
//! indentation. `{{for key: a $ b}}` repeats for each line of the text. `#if flag`, `#if !flag`,
//! `#else` and `#end` choose lines.

use std::collections::BTreeMap;

use crate::files::MARK;

pub struct Template {
    texts: BTreeMap<&'static str, String>,
    flags: BTreeMap<&'static str, bool>,
}

impl Template {
    pub fn new() -> Template {
        Template { texts: [("mark", MARK.to_owned())].into(), flags: BTreeMap::new() }
    }

    pub fn text(&mut self, key: &'static str, text: impl ToString) -> &mut Template {
        self.texts.insert(key, text.to_string());
        self
    }

    pub fn lines(&mut self, key: &'static str, lines: impl IntoIterator<Item = String>) -> &mut Template {
        self.text(key, lines.into_iter().collect::<Vec<_>>().join("\n"))
    }

    pub fn flag(&mut self, key: &'static str, value: bool) -> &mut Template {
        self.flags.insert(key, value);
        self
    }

    pub fn fill(&self, template: &str) -> String {
        let (mut filled, mut conditions) = (String::new(), Vec::new());
        for line in template.lines() {
            match line.split_once(' ').unwrap_or((line, "")) {
                ("#if", flag) => conditions.push(self.flags[flag.trim_start_matches('!')] != flag.starts_with('!')),
                ("#else", _) => conditions.last_mut().into_iter().for_each(|holds| *holds = !*holds),
                ("#end", _) => drop(conditions.pop()),
                _ if conditions.contains(&false) => {}
                _ => filled += &self.line(line),
            }
        }
        filled
    }

    fn line(&self, line: &str) -> String {
        let words = line.trim_start();
        if let Some(key) = words.strip_prefix("{{").and_then(|rest| rest.strip_suffix("}}")) {
            let (key, each) = key.strip_prefix("for ").and_then(|rest| rest.split_once(": ")).unwrap_or((key, "$"));
            let lines = self.texts[key].lines().map(|one| each.replace('$', one) + "\n");
            return indented(&line[..line.len() - words.len()], &lines.collect::<String>());
        }
        let mut parts = line.split("{{");
        let first = parts.next().unwrap_or_default().to_owned();
        let filled = parts.fold(first, |filled, part| {
            let (key, rest) = part.split_once("}}").expect("the templates close their keys");
            filled + &self.texts[key] + rest
        });
        filled + "\n"
    }
}

/// Every line, with its line end.
pub fn indented(indent: &str, text: &str) -> String {
    text.lines().map(|line| if line.is_empty() { "\n".to_owned() } else { format!("{indent}{line}\n") }).collect()
}

/// `head { body }`, without a line end.
pub fn braced(head: &str, body: &str) -> String {
    format!("{head} {{\n{}}}", indented("  ", body))
}

pub fn when(condition: &str, body: &str) -> String {
    braced(&format!("if ({condition})"), body)
}
