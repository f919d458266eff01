"""The work behind each kind of job."""

from collections.abc import Mapping

from engine.basics import Progress
from service.core.context import Context
from service.evaluations.work import evaluation_work
from service.inference.work import inference_work
from service.jobs.queue import Claim
from service.jobs.runner import Store, Work
from service.portfolios.evaluations import portfolio_evaluation_work
from service.portfolios.issuing import issue_work
from service.serving.refits import refit_work
from service.serving.work import fit_work


def _evaluation_work(context: Context, claim: Claim, progress: Progress) -> Store:
    work = evaluation_work if claim.subject_kind == "series" else portfolio_evaluation_work
    return work(context, claim, progress)


WORKS: Mapping[str, Work] = {
    "fit": fit_work,
    "refit": refit_work,
    "test": inference_work,
    "evaluation": _evaluation_work,
    "issue": issue_work,
}
