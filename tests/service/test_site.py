"""A team's work in a real browser, against `serve --accept` with its agent in another process, on both databases."""

import csv
import math
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import tracker
from tests.audit.tampering import tamper
from tests.service.servers import one_picture
from tests.service.service_support import running
from tests.service.test_web import NASTY, page  # noqa: F401  (a fixture)

pytestmark = pytest.mark.slow

HOURS = [120, 340, 410, 560, 700, 820, 990, 1300]
FLEET = "hours,status\n" + "".join(f"{each},failed\n" for each in HOURS) + "1500,running\n" * 4
MEAN = (sum(HOURS) + 4 * 1500) / len(HOURS)  # of the exponential law
SPEC = "[[datasets]]\nsimulate.params = {shape = 2, scale = 3}\nn = 10\nreplicates = 3\n[[fits]]\nstarts = 2"


class Visitor:
    """Someone with a phone, who has only the address and a token."""

    def __init__(self, browser_page, url, db):
        self.page, self.url, self.db, self.history = browser_page, url.rstrip("/"), db, tracker.History(db)

    def open(self, path):
        self.page.goto(self.url + path)

    def sign_in(self):
        self.page.get_by_label("Your token").fill("token-of-first ")  # as it may be pasted
        self.press("Sign in")

    def press(self, name, role="button"):
        self.page.wait_for_load_state()
        assert self.page.evaluate("document.documentElement.scrollWidth") <= 375, self.page.url
        assert not self.page.locator("code", has_text="tracker ").count(), self.page.url
        self.page.get_by_role(role, name=name, exact=isinstance(name, str)).first.click()

    def follow(self, name):
        self.press(name, "link")

    def fill(self, **values):
        for name, value in values.items():
            self.page.locator(f"main [name={name}]").first.fill(str(value))

    def upload(self, text, name="fleet.csv"):
        file = {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
        self.page.locator("[type=file]").first.set_input_files(file)

    def sees(self, text, within="main"):
        expect(self.page.locator(within).first).to_contain_text(text, timeout=120_000)

    def column(self, place):
        return [
            each.strip()
            for each in self.page.locator("table").first.locator(f"td:nth-child({place})").all_inner_texts()
        ]

    def downloaded(self, name):
        with self.page.expect_download() as event:
            self.follow(name)
        return list(csv.DictReader(Path(event.value.path()).read_text().splitlines()))


@pytest.fixture
def visitor(page, db):  # noqa: F811
    page.set_viewport_size({"width": 375, "height": 700})
    patches = {"tracker.documents.pages.pictures": one_picture, "tracker.service.site.PAGE": 3}
    with running(db, "--workers", "1", patches=patches) as (_, client):
        yield Visitor(page, str(client.base_url), db)


def test_from_a_file_to_figures_that_can_be_defended(visitor):
    visitor.open("/uploads")
    visitor.sign_in()
    visitor.upload(FLEET)
    visitor.press("Upload")
    visitor.page.locator("[name=family]").select_option("exponential")
    visitor.page.get_by_role("button", name="Fit", exact=True).dblclick(delay=30)
    visitor.sees("Verdict: clear")
    assert len(visitor.history.batches()) == 1

    visitor.follow("Predictions")
    visitor.fill(times=500, level=90)
    visitor.page.locator("[name=side]").select_option("lower")
    visitor.press("Predict")
    visitor.sees("For 90%, write 0.9", "[role=alert]")
    visitor.fill(level=0.9)
    visitor.press(re.compile("save the figures"))
    visitor.sees("90% one-sided calibrated")
    (row,) = visitor.downloaded("CSV")
    assert float(row["estimate"]) == pytest.approx(math.exp(-500 / MEAN))
    assert len(visitor.history.audit(1)["saved_predictions"]) == 1

    visitor.fill(times=600)
    visitor.press("Predict")
    visitor.sees("R(600)", "table")
    visitor.page.go_back()
    visitor.sees("R(500)", "table")
    expect(visitor.page.locator("[name=times]")).to_have_value("500")

    visitor.follow("Forecast")
    visitor.fill(horizon=300)
    visitor.page.keyboard.press("Enter")
    visitor.sees(f"{4 * -math.expm1(-300 / MEAN):.4f}", "table")
    visitor.follow("Test of fit")
    visitor.page.locator("[name=method]").select_option("bootstrap")
    visitor.press("Test")
    visitor.sees("Cramér-von Mises", "table")

    visitor.follow(re.compile("^Fit 1: "))
    visitor.follow("dataset 1")
    visitor.sees("8 failures, 4 right-censored")
    visitor.follow("Rank models")
    for box, model in zip(
        visitor.page.locator("[name=models]").all(), ("weibull", "lognormal"), strict=False
    ):
        box.fill(model)
    visitor.fill(components=1)
    visitor.press("Fit and rank")
    visitor.sees("BIC favour")
    visitor.open("/fits/2")
    visitor.follow("Test against a smaller model")
    visitor.fill(small=1, resamples=39)
    visitor.press("Test")
    visitor.sees("A small p means that the larger model is needed")

    visitor.open("/datasets/1")
    visitor.follow("Verify a claim")
    visitor.fill(claims=f"scale={MEAN}", source=NASTY, model="exponential")
    visitor.press("Verify")
    visitor.sees(re.compile(f"{re.escape(NASTY)}.*maximum", re.DOTALL), "table")

    visitor.open("/fits/1/refits")
    visitor.upload(FLEET.replace("1500,running\n", "1700,overhauled\n"), "later.csv")
    visitor.fill(tags="june")
    visitor.press("Refit")
    visitor.sees("A question about the file")
    visitor.press(re.compile("^If .*(running|censored|surviv)"))
    visitor.sees("It repeats an earlier fit", ".cautions")
    refit = visitor.history.fits()[0]
    assert (refit["tags"], refit["name"], refit["b10"]) == (
        ["june"],
        "later.csv",
        pytest.approx(-(MEAN + 100) * math.log(0.9)),
    )

    visitor.follow("Retract")
    visitor.fill(reason="the wrong month")
    visitor.press("Retract this fit for good")
    visitor.sees("RETRACTED by first engineer", ".cautions")
    assert ["RETRACTED" in row["caution"] for row in visitor.downloaded("Download as CSV")] == [True] * 3


def test_earlier_fits_are_found_compared_and_audited(visitor):
    tracker.fit("example:perera-1", components=2, seed=1, db=visitor.db)
    for scale, fix in ((3, {}), (1, {"shape": 2}), (4, {}), (2, {})):
        tracker.fit([scale * each for each in HOURS], fix=fix, starts=1, db=visitor.db)
    visitor.open("/?model=weibull+x2")
    visitor.sign_in()
    visitor.sees("1 fit.")
    visitor.follow("Fit 1")

    visitor.fill(text=NASTY, reason="a teardown")
    visitor.page.locator("select[name=root]").select_option("3")
    visitor.press("Choose this root")
    visitor.sees("chose root 3, overriding the rule", ".cautions")
    expect(visitor.page.locator("[name=text]")).to_have_value(NASTY)
    visitor.page.context.clear_cookies()
    visitor.press("Add the note")
    visitor.sign_in()
    visitor.press("Add the note")
    visitor.sees(f"first engineer noted: {NASTY}")
    assert len(visitor.history.audit(1)["notes"]) == 1

    visitor.follow("Fits")
    visitor.follow("B10")
    visitor.sees("5 fits; page 1 of 2")
    assert visitor.column(1) == ["Fit 1", "Fit 3", "Fit 5"]
    for place in (2, 3):  # the verdict and B10 are on the screen
        box = visitor.page.locator(f"td:nth-child({place})").first.bounding_box()
        assert box["x"] + box["width"] <= 375
    for number in (1, 3):
        visitor.page.get_by_label(f"Compare fit {number}").check()
    visitor.press("Next")
    visitor.page.get_by_label("Compare fit 4").check()
    visitor.press("Compare the ticked fits")
    visitor.sees("was overridden in fit 1", ".cautions")
    visitor.sees(re.compile(r"1:3.*3:1.*4:1.*fixed.*shape=2", re.DOTALL), "table")

    visitor.open("/fits/1/decisions")
    visitor.page.locator("[name=root]").select_option("1")
    visitor.fill(reason="the teardown was of another pump")
    visitor.press("Choose this root")
    visitor.sees("back at the rule's choice")
    assert not visitor.history.show(1)["overridden"] and tracker.check(db=visitor.db)["ok"]
    visitor.follow("Proof")
    visitor.press("Prove")
    visitor.sees("Proved.")

    visitor.follow("Attempts")
    visitor.follow("steps")
    visitor.follow("steps")
    steps = sorted((each["iterations"] for each in visitor.history.attempts(1)), reverse=True)
    visitor.sees(f"Rows 1 to 50 of {len(steps)}")
    assert list(map(int, visitor.column(7))) == steps[:50]
    assert [int(row["steps"]) for row in visitor.downloaded("Download as CSV")] == steps

    tamper(visitor.db, "UPDATE roots SET b10 = 2 * b10 WHERE fit_id = 2")
    for path in ("/fits/2", "/fits/2/lineage", "/fits/2/predict?method=wald", "/datasets/2"):
        visitor.open(path)
        visitor.sees("The seal of fit 2 is BROKEN", ".cautions")
    visitor.follow("Sign out")
    visitor.sees("This server needs a token")


def test_a_study_is_launched_extended_compared_and_resumed(visitor):
    visitor.open("/specs")
    visitor.sign_in()
    visitor.fill(spec=SPEC.replace("replicates", "replicate"))
    visitor.press("Launch")
    visitor.sees("replicate", "[role=alert]")
    expect(visitor.page.locator("textarea")).to_have_value(SPEC.replace("replicates", "replicate"))
    visitor.fill(spec=f"seed = 1\n{SPEC}")
    visitor.press("Launch")
    visitor.sees("Done.")
    visitor.follow("Extend")
    visitor.fill(replicates=5)
    visitor.press("Extend")
    visitor.sees(re.compile("Batch 2.*Done.|It is queued", re.DOTALL))
    visitor.open("/batches/2/progress")
    visitor.sees("Done.")
    visitor.follow("Measures")
    assert {row["fits"] for row in visitor.downloaded("CSV") if row["measure"] == "bias"} == {"5"}
    visitor.follow("Plots")
    visitor.page.locator("[name=kind]").select_option("zip")
    visitor.press("Draw")
    expect(visitor.page.locator("img")).to_have_attribute("alt", re.compile("zip"))

    # An agent passes over a batch that another process holds, so this one stays unfinished until it is cancelled.
    def cancel(what, done, total):
        tracker.cancel(3, db=visitor.db)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tracker.fit(HOURS, progress=cancel, db=visitor.db)
    visitor.follow("Fits")
    assert visitor.column(2)[0] == "cancelled"
    visitor.follow("Fit 6")
    visitor.sees("has not run, since its batch was cancelled")
    visitor.follow("its batch")
    visitor.follow("Resume")
    visitor.press("Resume this batch")
    visitor.sees("Done.")

    tracker.fit(HOURS, model="weibull", solvers="em", db=visitor.db)
    visitor.follow("Compare with another batch")
    visitor.fill(b=4)
    visitor.press("Compare")
    visitor.sees("safeguarded")
    visitor.follow("Retract")
    visitor.fill(reason="a trial")
    visitor.press("Retract every fit for good")
    visitor.sees("Retracted.")
