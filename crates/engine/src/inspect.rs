//! `inspect`. The specializer gives the same residual every time, so it is made again rather than kept.

use crate::control::Deadline;
use crate::errors::{guarded, not_compiled};
use crate::{Control, Engine};
use residua_ir::print;
use residua_proto::{Error, ErrorKind, InspectParams, InspectResult, Show};
use residua_specialize::{Decision, DecisionKind};
use residua_typing::Checked;

const MOST_DECISIONS: usize = 2000;

impl Engine {
    /// Shows what a specialization became.
    pub fn inspect(&self, params: &InspectParams, control: &Control) -> Result<InspectResult, Error> {
        guarded(|| self.views(&*self.handle_record(&params.handle)?, &params.show, control))
    }

    pub(crate) fn views(
        &self,
        record: &crate::store::Record,
        show: &[Show],
        control: &Control,
    ) -> Result<InspectResult, Error> {
        let deadline = self.compile_deadline(control);
        let request = self.recorded_request(record, deadline)?;
        let (residual, _) = self.residual(&request, deadline)?;
        let module = &residual.module;
        let wants = |view| deadline.check().map(|()| show.contains(&view));
        let mut views = InspectResult::default();
        if wants(Show::Ocaml)? || show.is_empty() {
            views.ocaml = Some(print::ocaml(module));
        }
        if wants(Show::Ir)? {
            views.ir = Some(print::ir(module));
        }
        if wants(Show::C)? {
            views.c =
                Some(print::c(module).map_err(|why| Error::new(ErrorKind::Unsupported, why.to_string()))?);
        }
        if wants(Show::Clif)? || wants(Show::Asm)? {
            let listing = residua_jit::listing(module).map_err(not_compiled)?;
            views.clif = show.contains(&Show::Clif).then_some(listing.clif);
            views.asm = show.contains(&Show::Asm).then_some(listing.asm);
        }
        if wants(Show::Decisions)? {
            views.decisions = Some(explain(&residual.decisions, &request.subject.source.checked, deadline)?);
        }
        Ok(views)
    }
}

fn explain(decisions: &[Decision], checked: &Checked, deadline: Deadline) -> Result<String, Error> {
    if decisions.is_empty() {
        return Ok("There was nothing to decide: no call or loop was met.\n".into());
    }
    let mut paragraphs = Vec::new();
    for decision in decisions.iter().take(MOST_DECISIONS) {
        deadline.check()?;
        let heading = match decision.kind {
            DecisionKind::Unfolded => "unfolded",
            DecisionKind::Loop => "loop",
            DecisionKind::Function => "function",
            DecisionKind::Key => "static",
            DecisionKind::MadeDynamic => "made dynamic",
            DecisionKind::Budget => "budget",
        };
        let place = decision.span.map(|span| format!("line {}: ", checked.position(span).0));
        let mut lines = vec![format!("{}{heading}: {}", place.unwrap_or_default(), decision.message)];
        lines.extend(decision.span.map(|span| checked.excerpt(span, heading).trim_end().into()));
        lines.extend(decision.hint.as_ref().map(|hint| format!("  = hint: {hint}")));
        paragraphs.push(lines.join("\n") + "\n");
    }
    if decisions.len() > MOST_DECISIONS {
        paragraphs.push(format!("… and {} more\n", decisions.len() - MOST_DECISIONS));
    }
    Ok(paragraphs.join("\n"))
}
