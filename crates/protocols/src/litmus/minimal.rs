//! Finds every minimal point at which a monotone predicate is true, in a product of partial orders.
//!
//! The search keeps the maximal points that lie above no minimal point found so far. Each is either
//! false, and so is all below it, or leads down to a new minimal point. The predicate is therefore
//! asked about the border between true and false only, and not about the whole product.

use itertools::Itertools;

/// The choices of each coordinate are sorted so that none comes before one that it is above.
/// The points come back sorted.
pub fn minimal_points<T: Copy + Ord, E>(
    choices: &[Vec<T>],
    at_least: impl Fn(T, T) -> bool,
    mut predicate: impl FnMut(&[T]) -> Result<bool, E>,
) -> Result<Vec<Vec<T>>, E> {
    let above = |upper: &[T], lower: &[T]| upper.iter().zip(lower).all(|(&upper, &lower)| at_least(upper, lower));
    let greatest = |among: Vec<T>| -> Vec<T> {
        among.iter().copied().filter(|&one| !among.iter().any(|&other| other != one && at_least(other, one))).collect()
    };

    let mut known_false: Vec<Vec<T>> = Vec::new();
    let mut is_true = |point: &[T]| {
        if known_false.iter().any(|known| above(known, point)) {
            return Ok(false);
        }
        let answer = predicate(point)?;
        known_false.extend((!answer).then(|| point.to_vec()));
        Ok(answer)
    };

    let mut minimal = Vec::new();
    let mut frontier = choices.iter().cloned().map(greatest).multi_cartesian_product().collect_vec();
    while let Some(mut point) = frontier.last().cloned() {
        if !is_true(&point)? {
            frontier.pop();
            continue;
        }
        for (coordinate, choices) in choices.iter().enumerate() {
            let start = point[coordinate];
            for &choice in choices.iter().filter(|&&choice| at_least(start, choice)) {
                point[coordinate] = choice;
                if choice == start || is_true(&point)? {
                    break;
                }
            }
        }

        let covered = frontier.extract_if(.., |candidate| above(candidate, &point)).collect_vec();
        for (candidate, (coordinate, choices)) in covered.iter().cartesian_product(choices.iter().enumerate()) {
            let escapes = |&choice: &T| at_least(candidate[coordinate], choice) && !at_least(choice, point[coordinate]);
            for choice in greatest(choices.iter().copied().filter(escapes).collect()) {
                let mut lowered = candidate.clone();
                lowered[coordinate] = choice;
                if !frontier.iter().any(|other| above(other, &lowered)) {
                    frontier.retain(|other| !above(&lowered, other));
                    frontier.push(lowered);
                }
            }
        }
        minimal.push(point);
    }
    minimal.sort_unstable();
    Ok(minimal)
}
