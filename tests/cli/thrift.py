"""For tests that run a whole command, but look neither at the figures from its resamples nor at its pictures."""

from dataclasses import replace

from tracker.answers import predictions
from tracker.batches import selection
from tracker.documents.plots import catalog
from tracker.inference import homogeneity

FEW = 39  # the least that gives 95% bounds


def few_resamples(monkeypatch):
    answer, nested_tests = predictions.answer, selection.nested_tests

    def briefly(stored, question, request, *others, **options):
        return answer(stored, question, replace(request, resamples=FEW), *others, **options)

    monkeypatch.setattr(predictions, "answer", briefly)
    monkeypatch.setattr(homogeneity, "RESAMPLES", FEW)
    monkeypatch.setattr(homogeneity, "MIXTURE_RESAMPLES", FEW)
    monkeypatch.setattr(
        selection, "nested_tests", lambda done, tested, _, spread: nested_tests(done, tested, 9, spread)
    )


def no_pictures(monkeypatch):
    monkeypatch.setattr(catalog, "for_a_page", lambda subject: [])
