//! Turns the words of `--litmus` into variants. All bad input is found here, before any search.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indexmap::IndexMap;
use itertools::Itertools;

use crate::context::Options;
use crate::cores::{can_run, supported_accesses};
use crate::explore::{Budget, Limit};
use crate::litmus::{self, Family, ReadError, SupportedAccesses, Test, Unplaced, Variant};
use crate::mcm::{self, Stopped};
use crate::programs::is_implied;
use crate::results::{Check, CheckKind, Engine, Verdict};
use crate::sorted::SortedMap;
use crate::source::{Error, Source, Warning};
use crate::system::System;

pub struct Plan {
    has_protocol_check: bool,
    pub(super) has_deadlock_check: bool,
    pub(super) has_programs: bool,
    /// How many protocols are checked alone.
    pub(super) inputs: usize,
    pub variants: Vec<Planned>,
    /// The tests that are skipped, or that a limit kept from being planned.
    pub(super) unrun: Vec<Check>,
    /// Of the litmus files that were read.
    pub warnings: Vec<Warning>,
    pub(super) time: Duration,
}

pub struct Planned {
    pub variant: Variant,
    pub file: Option<String>,
}

struct Planner<'a> {
    system: &'a System,
    offers: Vec<SupportedAccesses>,
    budget: &'a Budget,
    variants: IndexMap<(String, Option<String>), Variant>,
    unrun: Vec<Check>,
    warnings: Vec<Warning>,
}

impl Plan {
    pub fn new(system: &System, options: &Options, budget: &Budget) -> Result<Plan, Error> {
        system.check_size()?;
        let started = Instant::now();
        let offers = system.hierarchy.clusters.iter().map(supported_accesses).collect();
        let mut planner =
            Planner { system, offers, budget, variants: IndexMap::new(), unrun: Vec::new(), warnings: Vec::new() };
        // A path may hold a comma, so only what names no file is a list.
        let words = options
            .litmus
            .iter()
            .flat_map(|list| if Path::new(list).exists() { vec![list.as_str()] } else { list.split(',').collect() });
        words.map(str::trim).unique().try_for_each(|word| planner.add(word))?;
        let Planner { mut variants, unrun, warnings, .. } = planner;
        if variants.is_empty() && !unrun.is_empty() && unrun.iter().all(|check| check.verdict == Verdict::Skipped) {
            let reasons = unrun
                .iter()
                .take(10)
                .map(|check| format!("\n  {}: {}", check.name, check.reason.as_deref().unwrap_or_default()));
            return Err(Error::new(format!("every litmus test that was asked for is skipped:{}", reasons.format(""))));
        }
        variants.values_mut().for_each(|variant| options.oracle.instruct_cores(&mut variant.test));
        let variants = variants.into_iter().map(|((_, file), variant)| Planned { variant, file }).collect();
        let has_programs = options.protocol && options.programs && !is_implied(&system.hierarchy);
        let inputs = if options.protocol && options.inputs { super::inputs::alone(&system.hierarchy).len() } else { 0 };
        let plan = Plan {
            has_protocol_check: options.protocol,
            has_deadlock_check: options.protocol && options.deadlock,
            has_programs,
            inputs,
            variants,
            unrun,
            warnings,
            time: started.elapsed(),
        };
        if plan.checks() == 0 {
            return Err(Error::new("there is nothing to check").help("--skip-protocol needs --litmus"));
        }
        Ok(plan)
    }

    /// The number of checks.
    pub fn checks(&self) -> usize {
        let others = [self.has_protocol_check, self.has_deadlock_check, self.has_programs];
        others.map(usize::from).iter().sum::<usize>() + self.inputs + self.variants.len() + self.unrun.len()
    }
}

/// The `.litmus` files in and below a folder, in order.
pub fn litmus_files(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let mut files = Vec::new();
    for entry in walkdir::WalkDir::new(folder).follow_links(true).sort_by_file_name() {
        let entry = entry.map_err(|cause| Error::new(format!("cannot read {}: {cause}", folder.display())))?;
        if entry.file_type().is_file()
            && entry.path().extension().is_some_and(|extension| extension.eq_ignore_ascii_case("litmus"))
        {
            files.push(entry.into_path());
        }
    }
    if files.is_empty() { Err(Error::new(format!("{} holds no .litmus file", folder.display()))) } else { Ok(files) }
}

/// For each family, its variants for the accesses that were offered last. An edit seldom changes those.
type LastVariants = SortedMap<&'static str, (Vec<SupportedAccesses>, Vec<Variant>)>;
static LAST_VARIANTS: Mutex<LastVariants> = Mutex::new(SortedMap::new());

impl Planner<'_> {
    fn variants_of(&self, family: &Family) -> Result<Vec<Variant>, Stopped> {
        let last = || LAST_VARIANTS.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, variants)) = last().get(family.name).filter(|(offers, _)| *offers == self.offers) {
            return Ok(variants.clone());
        }
        let oracle = |test: &Test| mcm::allowed(test, &|| self.budget.check().is_err());
        let variants = litmus::variants(family, &self.offers, oracle)?;
        last().insert(family.name, (self.offers.clone(), variants.clone()));
        Ok(variants)
    }

    fn add(&mut self, word: &str) -> Result<(), Error> {
        let budget = self.budget;
        let oracle = |test: &Test| mcm::allowed(test, &|| budget.check().is_err());
        let path = Path::new(word);
        if word.eq_ignore_ascii_case("none") {
            return Ok(());
        } else if let Some(families) = Family::select(word) {
            for family in families {
                let variants = self.variants_of(family);
                match variants.map(|all| all.into_iter().filter(|variant| self.fits(variant)).collect_vec()) {
                    // Where writes are whole, the summary has said that already.
                    Ok(variants) if variants.is_empty() && families.len() > 1 && !family.test().blocks.is_empty() => {}
                    Ok(variants) if variants.is_empty() => self.leave(
                        family.name,
                        None,
                        Verdict::Skipped,
                        "no cluster declares the accesses that it needs",
                    ),
                    Ok(variants) => self.keep(variants, None),
                    Err(Stopped) => self.leave(family.name, None, Verdict::Incomplete, Stopped),
                }
            }
        } else if path.is_dir() {
            for file in litmus_files(path)? {
                // Memory that runs short here does so again in the test's own check, which then says so.
                if let Err(limit @ (Limit::Time | Limit::Cancelled)) = budget.check() {
                    let name = file.file_stem().unwrap_or_default().to_string_lossy();
                    self.leave(&name, Some(file.display().to_string()), Verdict::Incomplete, limit);
                    continue;
                }
                match self.read(&file)? {
                    Ok(test) => self.place(&test, None)?,
                    Err(ReadError::Malformed(error)) => return Err(error),
                    Err(ReadError::Unsupported(error)) => {
                        let name = file.file_stem().unwrap_or_default().to_string_lossy();
                        self.leave(&name, Some(file.display().to_string()), Verdict::Skipped, error);
                    }
                }
            }
        } else if path.exists() {
            let test = self.read(path)??;
            self.place(&test, None)?;
        } else if let Some((file, name)) = word.rsplit_once('#').filter(|(file, _)| Path::new(file).is_file()) {
            let test = self.read(Path::new(file))??;
            self.place(&test, Some(name))?;
        } else {
            match litmus::variant_named(word, &self.offers, oracle) {
                Ok(Some(variant)) if self.fits(&variant) => self.keep([variant], None),
                Ok(_) => return Err(self.unknown(word)),
                Err(Stopped) => self.leave(word, None, Verdict::Incomplete, Stopped),
            }
        }
        Ok(())
    }

    fn fits(&self, Variant { test, placement, .. }: &Variant) -> bool {
        let clusters = placement.iter().map(|&cluster| &self.system.hierarchy.clusters[cluster]);
        test.blocks.is_empty()
            || clusters.enumerate().all(|(thread, cluster)| {
                (0..test.threads[thread].len()).all(|index| can_run(cluster, test, (thread, index)).is_ok())
            })
    }

    fn unknown(&self, word: &str) -> Error {
        if word.contains(['/', '\\']) || word.to_lowercase().ends_with(".litmus") {
            return Error::new(format!("cannot read {word}: there is no such file or folder"));
        }
        let error =
            Error::new(format!("`{word}` is not a litmus family, a variant of this system, a file or a folder"));
        let families = || Family::ALL.iter().chain(Family::EXTENDED);
        let family =
            families().find(|family| word.to_lowercase().starts_with(&format!("{}+", family.name.to_lowercase())));
        match family.map(|family| self.variants_of(family)) {
            Some(Ok(variants)) => error.suggest(word, variants.iter().map(|variant| &variant.name)),
            _ => error
                .help("`shimcheck list` shows the families")
                .suggest(word, families().map(|family| family.name).chain(["all", "extended", "none"])),
        }
    }

    fn read(&mut self, path: &Path) -> Result<Result<Test, ReadError>, Error> {
        Ok(litmus::read_with_warnings(&Source::read(path)?, &mut self.warnings))
    }

    /// Places a user's test in every way that fits, or in the one way that `only` names.
    fn place(&mut self, test: &Test, only: Option<&str>) -> Result<(), Error> {
        let clusters = &self.system.hierarchy.clusters;
        let file = Some(test.file.clone());
        match litmus::place(test, &self.offers, |cluster, place| can_run(&clusters[cluster], test, place)) {
            Ok(variants) => {
                let names = variants.iter().map(|variant| variant.name.clone()).collect_vec();
                if let Some(only) = only.filter(|&only| names.iter().all(|name| name != only)) {
                    return Err(Error::new(format!("{} has no variant `{only}`", test.file)).suggest(only, names));
                }
                self.keep(variants.into_iter().filter(|variant| only.is_none_or(|only| variant.name == only)), file);
            }
            Err(Unplaced::FitsNowhere(reason)) => self.leave(&test.name, file, Verdict::Skipped, reason),
            Err(too_many) => return Err(Error::new(format!("{}: {too_many}", test.file))),
        }
        Ok(())
    }

    fn keep(&mut self, variants: impl IntoIterator<Item = Variant>, file: Option<String>) {
        self.variants.extend(variants.into_iter().map(|variant| ((variant.name.clone(), file.clone()), variant)));
    }

    fn leave(&mut self, name: &str, file: Option<String>, verdict: Verdict, reason: impl ToString) {
        let mut check =
            Check { family: Some(name.to_owned()), file, ..Check::new(CheckKind::Litmus, name, Engine::Concrete) };
        check.stop(verdict, reason);
        self.unrun.push(check);
    }
}
