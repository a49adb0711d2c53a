//! Each observer by itself, for the tests.

use super::*;

/// The moves of each state, by name. Trouble is `None`.
type Named = Vec<Vec<(String, u32)>>;

/// The first cluster's automaton for each observer, and the states of its graph.
pub fn automata(context: Context<'_>, is_reduced: bool) -> Option<(Vec<Named>, u64)> {
    let known = Automata::default();
    let mut prover = Prover::new(context, &known, &|_| Ok(None));
    prover.is_reduced[0] &= is_reduced;
    let ClusterAutomata { states, interfaces } = prover.explored(0).ok()?.automata().ok()?;
    let moves = |Interface { observations, moves, .. }: Interface| {
        let name = |symbol: usize| match &observations[symbol] {
            (None, _) => "None".to_owned(),
            observation => format!("{observation:?}"),
        };
        moves.iter().map(|all| all.iter().map(|&(symbol, to)| (name(symbol), to)).collect()).collect()
    };
    Some((interfaces.into_iter().map(moves).collect(), states))
}

/// The observers that suspect a flat protocol.
pub fn suspecting(context: Context<'_>) -> Result<Vec<Watch>, Limit> {
    let known = Automata::default();
    let prover = Prover::new(context, &known, &|_| Ok(None));
    let automata = prover.explored(0)?.automata()?;
    let suspects = |&search: &Search| matches!(prover.search(search, &[&automata]).1, Ok(Outcome::Suspected(_)));
    Ok(Search::all(true).filter(suspects).map(|search| search.watch).collect())
}
