"""The work behind each kind of job."""

from collections.abc import Mapping

from service.evaluations.work import evaluation_work
from service.inference.work import inference_work
from service.jobs.runner import Work
from service.serving.refits import refit_work
from service.serving.work import fit_work

WORKS: Mapping[str, Work] = {
    "fit": fit_work,
    "refit": refit_work,
    "test": inference_work,
    "evaluation": evaluation_work,
}
