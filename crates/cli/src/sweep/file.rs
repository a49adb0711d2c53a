//! Reads a sweep file, and expands it to systems.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use itertools::Itertools;
use serde::Deserialize;
use toml::Spanned;

use crate::context::{Options, load_within};
use crate::explore::Budget;
use crate::fsm::{MAX_CACHES, MAX_CLUSTERS};
use crate::litmus::Family;
use crate::source::{Error, Source, Span};
use crate::system::{BuiltIn, System, parse_toml};
use crate::verify::litmus_files;

const MAX_SYSTEMS: usize = 100_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawFile {
    #[serde(default)]
    litmus: Vec<String>,
    systems: Vec<RawGroup>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a `[[systems]]` table")]
struct RawGroup {
    global: Spanned<Vec<Spanned<String>>>,
    clusters: Spanned<Vec<Spanned<String>>>,
    sizes: Spanned<Vec<usize>>,
    caches: Option<Spanned<usize>>,
}

/// A protocol as the sweep file names it.
#[derive(Clone)]
struct Choice {
    name: String,
    /// What a system file anywhere calls it.
    reference: String,
    digest: blake3::Hash,
    span: Span,
}

/// One system of a sweep.
pub struct Entry {
    /// Unique in the sweep, and safe as a file's name.
    pub name: String,
    pub global: String,
    pub clusters: Vec<String>,
    /// Its system file.
    pub text: String,
    /// Of everything that its result depends on.
    pub(super) digest: String,
    span: Span,
}

pub struct Sweep {
    pub entries: Vec<Entry>,
    pub options: Options,
}

impl Choice {
    fn new(name: &str, span: Span, folder: &Path) -> Result<Choice, Error> {
        let digest = |source| {
            crate::system::with_bases(source).map(|all| blake3::hash(crate::system::whole_text(&all).as_bytes()))
        };
        if let Some(built_in) = BuiltIn::named(name) {
            let name = built_in.name.to_owned();
            return Ok(Choice { reference: name.clone(), name, digest: digest(built_in.source())?, span });
        }
        let path = std::path::absolute(folder.join(name)).unwrap_or_default();
        let source = Source::read(&path)
            .map_err(|error| error.or_at(&span).suggest(name, crate::system::BUILT_IN.iter().map(|one| one.name)))?;
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let name = stem.replace(|character: char| !character.is_ascii_alphanumeric() && character != '-', "-");
        Ok(Choice { name, reference: path.display().to_string(), digest: digest(source)?, span })
    }
}

impl Entry {
    fn new(global: &Choice, clusters: &[&Choice], caches: usize, settings: &str) -> Entry {
        let quoted = |choice: &Choice| toml::Value::from(choice.reference.as_str());
        let tables = clusters.iter().enumerate().map(|(index, cluster)| {
            format!("\n[[cluster]]\nname = \"c{index}\"\nprotocol = {}\ncaches = {caches}\n", quoted(cluster))
        });
        let names = clusters.iter().map(|cluster| cluster.name.clone()).collect_vec();
        let contents = [global].into_iter().chain(clusters.iter().copied()).map(|choice| choice.digest);
        Entry {
            name: format!(
                "{}_over_{}{}",
                names.join("+"),
                global.name,
                if caches == 2 { String::new() } else { format!("_x{caches}") }
            ),
            global: global.name.clone(),
            clusters: names,
            text: format!("[global]\nprotocol = {}\n{}", quoted(global), tables.format("")),
            digest: blake3::hash(format!("{settings} {caches} {}", contents.format(" ")).as_bytes()).to_string(),
            span: clusters[0].span.clone(),
        }
    }

    pub fn load(&self, budget: &Budget) -> Result<System, Error> {
        let source = Source::new(format!("{}.toml", self.name), &self.text);
        let text = source.clone();
        load_within(budget, move || System::from_source(&text, Path::new(""))).map_err(|mut error| {
            error.span.take_if(|span| std::sync::Arc::ptr_eq(&span.source, &source));
            error.or_at(&self.span)
        })
    }
}

/// What decides a result, other than the system.
fn settings(options: &Options) -> Result<String, Error> {
    // Every field is named, so that a new option cannot be forgotten here.
    let Options {
        litmus,
        protocol,
        deadlock,
        oracle,
        engine,
        exact,
        symmetry,
        liveness,
        prefetch_all,
        keep_going,
        programs,
        all_clusters,
        partial_order: _,
        rough_coverage: _,
        inputs: _,
        coverage: _,
        cache: _,
        threads: _,
        max_memory: _,
        timeout: _,
    } = options;
    let mut tests = Vec::new();
    for word in litmus
        .iter()
        .flat_map(|list| if Path::new(list).exists() { vec![list.as_str()] } else { list.split(',').collect() })
    {
        let path = Path::new(word.rsplit_once('#').map_or(word, |(file, _)| file));
        if Family::select(word).is_some() || !path.exists() {
            tests.push(word.to_owned());
            continue;
        }
        for file in if path.is_dir() { litmus_files(path)? } else { vec![path.to_owned()] } {
            tests.push(blake3::hash(Source::read(&file)?.text.as_bytes()).to_string());
        }
        tests.extend(word.rsplit_once('#').map(|(_, variant)| variant.to_owned()));
    }
    Ok(format!(
        "{:?}",
        (
            env!("CARGO_PKG_VERSION"),
            tests,
            (protocol, deadlock),
            oracle,
            engine,
            exact,
            symmetry,
            liveness,
            prefetch_all,
            keep_going,
            (programs, all_clusters)
        )
    ))
}

impl Sweep {
    /// The file's `litmus` applies unless `options` has its own. Every pair of protocols is synthesized
    /// once here, so that a long sweep does not stop at bad input near its end.
    pub fn read(path: &Path, mut options: Options) -> Result<Sweep, Error> {
        let (source, folder) = (Source::read(path)?, path.parent().map_or(PathBuf::new(), Path::to_owned));
        let raw: RawFile = parse_toml(&source)?;
        if options.litmus.is_empty() {
            let located = |word: String| {
                Some(folder.join(&word))
                    .filter(|path| Family::select(&word).is_none() && path.exists())
                    .map_or(word, |path| path.display().to_string())
            };
            options.litmus = raw.litmus.into_iter().map(located).collect();
        }
        let settings = settings(&options)?;
        let mut entries: IndexMap<String, Entry> = IndexMap::new();
        for RawGroup { global, clusters, sizes, caches } in &raw.systems {
            let choices = |list: &Spanned<Vec<Spanned<String>>>| match list.get_ref().as_slice() {
                [] => Err(source.span(list.span()).error("this list is empty")),
                names => names
                    .iter()
                    .map(|name| Choice::new(name.get_ref(), source.span(name.span()), &folder))
                    .collect::<Result<Vec<_>, _>>(),
            };
            let (globals, clusters) = (choices(global)?, choices(clusters)?);
            let (count, place) = caches.as_ref().map_or((2, sizes.span()), |caches| (*caches.get_ref(), caches.span()));
            if sizes.get_ref().is_empty() || sizes.get_ref().iter().any(|size| !(1..=MAX_CLUSTERS).contains(size)) {
                return Err(source
                    .span(sizes.span())
                    .error(format!("`sizes` lists numbers of clusters, from 1 to {MAX_CLUSTERS}")));
            } else if sizes.get_ref().iter().any(|size| !(1..=MAX_CACHES).contains(&size.saturating_mul(count))) {
                return Err(source
                    .span(place)
                    .error(format!("a cluster has at least 1 cache, and a system at most {MAX_CACHES}")));
            }
            for (global, cluster) in globals.iter().cartesian_product(&clusters) {
                let budget = Budget::new(options.timeout, options.max_memory);
                match Entry::new(global, &[cluster], count, &settings).load(&budget) {
                    // Each system with this pair meets the limit again, and is then incomplete.
                    Err(error) if !error.is_limit => return Err(error),
                    _ => {}
                }
            }
            for (global, &size) in globals.iter().cartesian_product(sizes.get_ref()) {
                for chosen in clusters.iter().combinations_with_replacement(size) {
                    let entry = Entry::new(global, &chosen, count, &settings);
                    if entries.get(&entry.name).is_some_and(|other| other.digest != entry.digest) {
                        return Err(entry
                            .span
                            .error(format!("two systems would be named `{}`", entry.name))
                            .help("give the protocols' files different names"));
                    } else if entries.len() >= MAX_SYSTEMS {
                        return Err(source
                            .span(sizes.span())
                            .error(format!("a sweep has at most {MAX_SYSTEMS} systems")));
                    }
                    entries.insert(entry.name.clone(), entry);
                }
            }
        }
        if entries.is_empty() {
            return Err(source.span(0..0).error("the file has no `[[systems]]`"));
        }
        Ok(Sweep { entries: entries.into_values().collect(), options })
    }
}
