//! Removes the parameters and results of functions that are never needed, or always the same constant.

use super::dead::{self, Needs};
use super::numbering::Numbering;
use crate::edit::retain_positions;
use crate::graph::Groups;
use crate::{Constant, Module, Terminator};
use cranelift_entity::EntityRef;

pub fn prune(module: &mut Module) -> bool {
    let propagated = propagate_constants(module);
    remove_dead(module) || propagated
}

#[derive(Clone, Copy, PartialEq)]
enum Holds {
    Nothing,
    Only(Constant),
    Anything,
}

fn propagate_constants(module: &mut Module) -> bool {
    let numbering = Numbering::new(module);
    let mut flows = Vec::new();
    numbering.for_each_copy(module, |from, to| flows.push((from, to)));
    let mut holds = vec![Holds::Anything; numbering.count];
    flows.iter().for_each(|&(_, to)| holds[to as usize] = Holds::Nothing);
    for (id, function) in &module.functions {
        for (value, definition) in &function.values {
            match definition.constant {
                Some(Constant::Unused) => holds[numbering.value(id, value) as usize] = Holds::Nothing,
                Some(constant) => holds[numbering.value(id, value) as usize] = Holds::Only(constant),
                None => {}
            }
        }
        if function.pinned || id == module.entry {
            let params = function.params().iter().map(|&param| numbering.value(id, param));
            let results = (0..function.results.len()).map(|at| numbering.result(id, at));
            params.chain(results).for_each(|node| holds[node as usize] = Holds::Anything);
        }
    }
    let successors = Groups::new(numbering.count, flows.iter().copied());
    let mut pending: Vec<u32> = (0..numbering.count as u32).collect();
    while let Some(from) = pending.pop() {
        for &to in successors.get(from) {
            let joined = match (holds[from as usize], holds[to as usize]) {
                (Holds::Nothing, other) | (other, Holds::Nothing) => other,
                (a, b) if a == b => a,
                _ => Holds::Anything,
            };
            if std::mem::replace(&mut holds[to as usize], joined) != joined {
                pending.push(to);
            }
        }
    }
    let mut changed = false;
    for (id, function) in module.functions.iter_mut() {
        let uses = function.use_counts(&function.blocks.keys().collect::<Vec<_>>());
        for block in function.blocks.keys() {
            for at in 0..function.blocks[block].params.len() {
                let param = function.blocks[block].params[at];
                if let (Holds::Only(constant), 1..) =
                    (holds[numbering.value(id, param) as usize], uses[param.index()])
                {
                    // Its uses keep the id, and a new value takes its place as parameter.
                    function.blocks[block].params[at] = function.new_value_like(param);
                    function.values[param].constant = Some(constant);
                    changed = true;
                }
            }
        }
    }
    changed
}

fn remove_dead(module: &mut Module) -> bool {
    let numbering = Numbering::new(module);
    let mut needs = Needs::default();
    numbering.for_each_copy(module, |from, to| needs.edges.push((to, from)));
    for (id, function) in &module.functions {
        needs.add_body(function, numbering.values(id, function).start as u32);
        for block in function.blocks.values() {
            if !matches!(block.end, Terminator::Return(_)) && block.end.callee().is_none() {
                needs.roots.extend(block.end.operands().iter().map(|&value| numbering.value(id, value)));
            }
        }
    }
    let entry = module.entry;
    needs.roots.extend(module.functions[entry].params().iter().map(|&param| numbering.value(entry, param)));
    needs.roots.push(numbering.result(entry, 0));
    let live = needs.solve(numbering.count);

    let keeps_result = |id, at| live[numbering.result(id, at) as usize];
    let keeps_param: Vec<Vec<bool>> = (module.functions.iter())
        .map(|(id, function)| {
            function.params().iter().map(|&param| live[numbering.value(id, param) as usize]).collect()
        })
        .collect();
    let mut changed = keeps_param.iter().flatten().any(|&keeps| !keeps);
    for (id, function) in module.functions.iter_mut() {
        dead::sweep(function, &live[numbering.values(id, function)]);
        retain_positions(&mut function.blocks[function.entry].params, |at| keeps_param[id.index()][at]);
        let results = std::mem::take(&mut function.results);
        function.results.extend((0..results.len()).filter(|&at| keeps_result(id, at)).map(|at| results[at]));
        changed |= function.results.len() < results.len();
        for block in function.blocks.keys() {
            match &mut function.blocks[block].end {
                Terminator::Return(values) => retain_positions(values, |at| keeps_result(id, at)),
                Terminator::TailCall { callee, args } => {
                    retain_positions(args, |at| keeps_param[callee.index()][at])
                }
                &mut Terminator::Call { callee, ref mut args, returned, .. } => {
                    retain_positions(args, |at| keeps_param[callee.index()][at]);
                    retain_positions(&mut function.blocks[returned].params, |at| keeps_result(callee, at));
                }
                _ => {}
            }
        }
    }
    changed
}
