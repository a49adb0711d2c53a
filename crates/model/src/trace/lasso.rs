//! Continues a run that can never become quiescent, so that it shows why: to a halt, or once round a loop.
//!
//! Every run of progress transitions ends in a bottom strongly connected component of their graph.

use indexmap::IndexSet;
use petgraph::algo::{astar, kosaraju_scc};
use petgraph::graph::{DiGraph, NodeIndex};

use crate::explore::{Label, Model, Successors, Trace, Word};
use crate::sorted::Arrange;

const MOST_STATES: usize = 1 << 14;

type Graph = DiGraph<(), Label>;

/// If the result ends in a loop, its last state is also the one before the loop's first move.
pub(super) fn lasso<M: Model>(model: &M, mut trace: Trace) -> Trace {
    let Some(start) = trace.states.last() else { return trace };
    let (mut worker, mut successors) = (model.worker(), Successors::new(start.len()));
    let mut states: IndexSet<Vec<Word>> = IndexSet::from([start.clone()]);
    let (mut edges, mut expanded) = (Vec::new(), 0);
    while expanded < states.len().min(MOST_STATES) {
        successors.clear();
        model.expand(&mut worker, &states[expanded], &mut successors);
        for (index, successor) in successors.all().iter().enumerate().filter(|(_, one)| one.is_progress) {
            let (next, _) = states.insert_full(successors.state(index).to_vec());
            edges.push((expanded as u32, next as u32, successor.label));
        }
        expanded += 1;
    }
    let graph = Graph::from_edges(edges);
    for pair in way(&graph, expanded).unwrap_or_default().windows(2) {
        trace.labels.push(graph[graph.find_edge(pair[0], pair[1]).expect("the way follows edges")]);
        trace.states.push(states[pair[1].index()].clone());
    }
    trace
}

/// From the first node to the nearest bottom component, and round its shortest cycle if it has one. Only the first
/// `expanded` nodes have their edges, and they are numbered by their distance.
fn way(graph: &Graph, expanded: usize) -> Option<Vec<NodeIndex>> {
    let mut components = kosaraju_scc(graph);
    components.iter_mut().for_each(|component| component.arrange_by_key(|&node| node));
    let is_bottom = |component: &&Vec<NodeIndex>| {
        let stays = |node| graph.neighbors(node).all(|next| component.binary_search(&next).is_ok());
        component.iter().all(|&node| node.index() < expanded && stays(node))
    };
    let entry = components.iter().filter(is_bottom).map(|component| component[0]).min()?;
    let shortest = |from, is_goal: &dyn Fn(NodeIndex) -> bool| Some(astar(graph, from, is_goal, |_| 1, |_| 0)?.1);
    let mut way = shortest(NodeIndex::new(0), &|node| node == entry)?;
    if let Some(cycle) = shortest(entry, &|node| graph.contains_edge(node, entry)) {
        way.extend(cycle[1..].iter().chain([&entry]));
    }
    Some(way)
}
