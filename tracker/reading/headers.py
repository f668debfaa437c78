"""What a column's title says that it holds, and the vocabulary by which titles are judged.

The vocabulary saves the user questions, and puts the likeliest answer first. A column whose title has none of
these words is judged by its cells.
"""

import re
import unicodedata
from functools import lru_cache

from tracker.reading.cells import tidy


def unaccented(text: str) -> str:
    """Return the text in lower case and without accents."""
    return "".join(c for c in unicodedata.normalize("NFD", text.lower()) if not unicodedata.combining(c))


def word_set(words: str) -> frozenset[str]:
    """Turn a list of words or phrases, separated by commas, into a set in the form that `key` gives."""
    return frozenset(unaccented(word.strip()) for word in words.split(","))


# Words of time that describe a unit as often as they measure its life.
WEAK_TIME = word_set("age, days, weeks, months, years, alter, tage, monate, jours, mois, edad, días, meses")
STRONG_TIME = word_set(
    "time, times, life, lives, lifetime, lifetimes, duration, durations, ttf, futime, survtime, runtime, hours, "
    "hrs, minutes, seconds, cycles, kilocycles, megacycles, miles, mileage, km, kilometers, kilometres, distance, "
    "endurance, zeit, lebensdauer, ausfallzeit, laufzeit, stunden, betriebsstunden, zyklen, lastwechsel, temps, "
    "durée, heures, tiempo, duración, horas, ciclos, vida, tempo, durata, tijd, levensduur, czas, время, "
    "наработка, 时间, 時間, 寿命"
)
TIME = WEAK_TIME | STRONG_TIME
PERIODS = word_set("day, week, month, quarter, year, period")  # of age, or else of the calendar
PLAIN_TIME = word_set("time, futime, survtime, surv time, survival time, x")  # beside which Age is a trait
LONE_TIME = word_set("survival, exit")  # as a whole title
# Beside a word of time, these leave no doubt that it is the life.
OF_LIFE = word_set(
    "failure, failures, fail, failed, survival, surv, event, death, breakdown, rupture, fracture, fatigue, "
    "service, operating, running, run, total, observed, exit, end, state, f, s, suspension, censoring, ausfall, "
    "test, field, use, usage, elapsed, follow, up, followup, vie, falla, fallo, falha"
)
LINKS = word_set("to, at, of, on, in, or, until, the, bis, zum, de, hasta, la")
MULTIPLES = word_set("hundreds, thousand, thousands, million, millions, 100s, 1000s, kilo, mega")
UNITS = word_set(
    "h, hr, hrs, hour, hours, kh, s, sec, seconds, ms, min, minutes, d, days, weeks, months, y, yr, years, "
    "cycles, km, mi, miles, m, mm, v, kv, mpa, gpa, n, kn, k, °c, °f, %, -, unit, units, pcs, text, code"
)
UNITS_OF_TIME = {
    "seconds": word_set("sec, seconds"),
    "minutes": word_set("minutes"),
    "hours": word_set("h, hr, hrs, hour, hours"),
    "days": word_set("day, days"),
    "weeks": word_set("week, weeks"),
    "months": word_set("month, months"),
    "years": word_set("yr, yrs, year, years"),
    "cycles": word_set("cycles"),
    "miles": word_set("mi, miles"),
    "km": word_set("km, kilometers, kilometres"),
}
# Titles of the values to fit, where the data are not lifetimes.
VALUES = word_set(
    "value, values, strength, concentration, conc, result, measurement, response, peak, flow, discharge, "
    "rainfall, maximum, festigkeit"
)

FAILURES = word_set(
    "failures, failure, failed, fail, failure times, failure time, number failed, number of failures"
)
SURVIVORS = word_set(
    "censored, right censored, suspensions, suspension, suspended, survivors, survived, censored times, "
    "censored time, right censored times, suspension times, suspension time, censoring times, number censored, "
    "number suspended"
)
LEFT_CENSORED = word_set("left censored, left censored times")
ONE_IS_FAILED = word_set(
    "event, events, failed, fail, failure, failures, observed, event observed, is failed, is failure, "
    "has failed, dead, death, died, broken, uncensored"
)
ONE_IS_CENSORED = word_set("censored, is censored, right censored, suspended, suspension, survived, runout")
ONE_IS_BELOW = word_set("nondetect, non detect, nd, bdl, below detection, below detection limit, below limit")
STATUS = word_set(
    "status, state, f s, s f, f c, f or s, state f or s, state f s, condition f or s, c, cens, censor, "
    "censoring, censor code, censoring code, censor type, censoring type, censoring indicator, "
    "censor flag, censor indicator, event type, failure status, delta"
).union(ONE_IS_FAILED, ONE_IS_CENSORED, ONE_IS_BELOW)
FAILING = word_set(
    "failures, failure, failed, fail, fails, event, events, deaths, death, dead, died, cracked, broken, "
    "defective, defects, returned, returns, return, claims, claim, repair, removal, removed, replaced, "
    "ausfälle, ausfall, ausgefallen, défaillances, pannes, fallas, fallos, falhas"
)
SURVIVING = word_set(
    "censor, censored, censoring, suspension, suspensions, suspended, unfailed, running, survived, survivors, "
    "surviving, alive, runout, runouts, withdrawn, withdrawals, zensiert, censuré, censurado"
)
WELL = word_set("not, service, active, ok, working, intact, pass, passed, good")  # not failed
STATUS_HINTS = SURVIVING | word_set("status, failed")
AT_RISK = word_set("risk, entering, remaining")
INSPECTED = AT_RISK | word_set("inspected, tested, examined, exposed, trials, sampled, geprüft")

COUNT = word_set(
    "count, counts, n, freq, frequency, frequencies, quantity, qty, number, number in state, number in group, "
    "number of units, no of units, n units, nunits, num units, units, unit count, pieces, number of items, "
    "number of events, "
    "anzahl, häufigkeit, stückzahl, effectif, cantidad, frecuencia, quantidade, aantal, количество, 数量"
)
COUNT_HINTS = word_set(
    "count, counts, n, num, number, freq, quantity, qty, units, pieces, pcs, items, many, multiplicity, "
    "population, amount, total, anzahl, nombre, nb, quantité, número"
)
# Titles, often run together as in diagyr, whose whole numbers are times, years or codes.
NO_COUNT = re.compile(r"(time|yr|year|birth|type)$|^age(?!nt)|^(pair|litter|stage)$")
CUMULATIVE = word_set("cum, cumul, cumulative, cumulated, kumuliert")
WEIGHTS = word_set("weight, weights, wt, size")  # of a case or a sample, or else of a part

LOWER = word_set("lower, left, lo, low, lb, l, xl, tlower, lwr, untere, untergrenze, inferior")
UPPER = word_set("upper, right, hi, high, ub, u, r, xr, tupper, upr, obere, obergrenze, superior")
SURELY_LOWER = word_set("lower, lb, lwr, l")  # in any title, if another has the upper side
SURELY_UPPER = word_set("upper, ub, upr, u")
STARTS = word_set("start, from, begin, time1, tstart, von, desde, début")
ENDS = word_set("end, to, stop, time2, tstop, bis, hasta, fin")
OF_BOUND = word_set("bound, limit, interval, endpoint, grenze, t")
LAST_INSPECTED = word_set("last inspected, last inspection, last inspection time")
ENTRY = word_set("entry, enter, entrytime, entryage, ageentry")
BESIDE_AGES = TIME | UNITS | word_set("at, of, on, in, study, delayed, late, point")  # "age at study entry"
BEGINNINGS = ("start", "begin", "entr", "enter", "enrol", "initial", "first", "from", "install", "eintritt")

CAUSE = word_set(
    "cause, causes, mode, modes, failure mode, failure modes, failure cause, failure causes, fail mode, "
    "cause of failure, mode of failure, cause of death, root cause, cause code, failure code, failure type, "
    "type of failure, failure mechanism, failure reason, failuremode, failurecause"
)
LABELS = word_set(
    "id, serial, sn, s n, unit, item, index, row, no, nr, obs, sample, specimen, rank, rownames"
)
NAMES = word_set(
    "serial, vin, tag, asset, name, subject, patient, case, record, order, wo, ticket, part, seriennummer"
)
REMARKS = word_set("note, notes, comment, comments, remark, remarks, description, bemerkung, kommentar")
DATE = word_set("date, datum, fecha")
CALENDAR = DATE | word_set("year, month, week, quarter, jahr, année, año")
GROUPS = word_set(
    "group, lot, batch, design, supplier, vendor, manufacturer, make, brand, model, version, revision, variant, "
    "site, plant, factory, location, region, country, city, station, line, shift, operator, technician, "
    "inspector, machine, rig, chamber, oven, fixture, position, side, customer, tester, material, alloy, "
    "coating, grade, product, treatment, treat, trt, grp, rx, arm, drug, sex, gender, race, species, "
    "strain, colour, color, subset, stratum, wafer, bay, slot, channel, replicate, axle, "
    "gruppe, charge, los, lieferant, werk, groupe, fournisseur, grupo, lote, proveedor"
)
TEMPERATURES = word_set(
    "temp, temperature, celsius, kelvin, degc, deg, degrees, degreesc, tempc, ambient, "
    "fahrenheit, temperatur, température, temperatura"
)
STRESSES = TEMPERATURES | word_set(
    "stress, load, volts, voltage, volt, kv, current, amps, pressure, psi, ksi, mpa, humidity, rh, tension, "
    "torque, force, speed, rpm, hz, power, dose, ph, percent, vibration, amplitude, spannung, druck, contrainte, carga"
)
PERCENT = word_set("percent, pct, percentage")
MONEY = word_set("cost, price, preis, kosten, prix, precio")
TRAITS = WEIGHTS | word_set(
    "mass, length, width, height, depth, diameter, thickness, area, volume, density, hardness, "
    "score, rating, latitude, longitude, lat, lon, altitude, elevation, zip, spec, tolerance, age, bmi, "
    "gewicht"
)


# Where one word ends and the next begins with no space, as in TimeOn, HoursL and DegreesC, but not in kV or mPa.
_JOINT = r"(?<=[A-Za-z])(?=[A-Z][a-z]{2})|(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{3})(?=[A-Z])"
_TIME_OR_UNIT = TIME | UNITS | frozenset().union(*UNITS_OF_TIME.values())
_EXACT = TIME.union(FAILURES, SURVIVORS, STATUS, COUNT, LAST_INSPECTED, {"x", "covariate"})


@lru_cache(4096)
def key(title: str) -> str:
    """Reduce a title to its words, in lower case and without a unit in brackets: "Time_On (h)" is "time on"."""
    spaced = re.sub(_JOINT, " ", tidy(title[:200]))
    return " ".join(re.findall(r"[^\W_]+", unaccented(re.sub(r"\(.*?\)|\[.*?\]", " ", spaced))))


@lru_cache(4096)
def _words(title: str) -> tuple[str, ...]:
    return (*key(title).split(), *re.findall(r"\b([^\W\d]{4,})\d+\b", key(title)))


def has(title: str, any_of: frozenset[str]) -> bool:
    """Return whether a title has one of these words, with or without a number after the word."""
    return not any_of.isdisjoint(_words(title))


def is_known(title: str) -> bool:
    """Return whether a cell is a familiar title, so that its line is likely to be the header.

    A lone L or R does not count, since it is as likely to be a status.
    """
    return key(title) in _EXACT or (len(key(title)) > 1 and bound_side(title) is not None)


def names_time(title: str) -> bool:
    """Return whether a title has a word of time or usage, such as Hours, Age or Miles."""
    return not TIME.isdisjoint(key(title).split()) or key(title) in LONE_TIME


@lru_cache(4096)
def names_life(title: str) -> bool:
    """Return whether a title surely names the lifetime: Time to failure does, and Cure time does not."""
    own = set(key(title).split())
    strong = own & STRONG_TIME or (own & WEAK_TIME and own & OF_LIFE)
    until = bool(own & TIME) and key(title).split()[1:2] == ["to"] and not names_start(title)
    return until or (bool(strong) and own <= _TIME_OR_UNIT | LINKS | OF_LIFE | MULTIPLES)


@lru_cache(4096)
def names_label(title: str) -> bool:
    """Return whether a title names an identifier, such as ID, Serial number or #."""
    name = key(title)
    own = name.split()
    if not own:
        return "#" in title
    numbered = own[0] in LABELS | NAMES and own[-1] in ("number", "num", "nr", "code")
    return name in LABELS | NAMES or numbered or own[-1] in ("id", "no") or name == "unnamed 0"


@lru_cache(4096)
def hints_count(title: str) -> bool:
    """Return whether a title suggests a count of units. Lot size does, but Lot number only names a lot."""
    own = key(title).split()
    if len(own) > 1 and own[-1] in ("number", "num"):
        return False
    sized = own[-1:] == ["size"] and has(title, GROUPS | LABELS)
    return sized or own[:2] == ["no", "of"] or has(title, COUNT_HINTS | INSPECTED)


@lru_cache(4096)
def describes(title: str) -> bool:
    """Return whether a title names a trait or a condition of the units, and not how or when they ended."""
    if has(title, MONEY):
        return True
    if hints_count(title) or names_start(title) or has(title, STATUS_HINTS | FAILING):
        return False
    if has(title, TIME - {"age"}) or has(title, ENDS - {"to"}):
        return False
    kinds = GROUPS | STRESSES | TRAITS | CALENDAR | NAMES | REMARKS
    return names_label(title) or has(title, kinds) or bool(re.search(r"°|\b(Hz|kV|MPa|psi)\b", title))


def names_start(title: str) -> bool:
    """Return whether a title speaks of a beginning, as Start, Entry and Installed do."""
    return any(word.startswith(BEGINNINGS) for word in key(title).split())


def _bound_word(title: str) -> str | None:
    """Return the one word of a title such as Hours Lower that is neither a unit nor a word like "bound"."""
    own = [word for word in key(title).split() if word not in _TIME_OR_UNIT | OF_BOUND]
    own = own[:1] if own[1:] == ["end"] else own
    return own[0] if len(own) == 1 else None


@lru_cache(4096)
def bound_side(title: str) -> str | None:
    """Return "lower" or "upper" if the title suits that end of an interval, and otherwise None."""
    word = _bound_word(title)
    if word in LOWER | STARTS:
        return "lower"
    return "upper" if word in UPPER | ENDS else None


def encloses(title: str) -> bool:
    """Return whether a title can only name a bound on a failure time, as Lower and Upper do.

    Start and End do not: they may be the ages between which a unit was under observation.
    """
    return _bound_word(title) in LOWER | UPPER


def as_quantity(title: str) -> str | None:
    """Return the title as the name of what was measured, or None if it is a placeholder or names no quantity."""
    return None if re.fullmatch(r"column \d+|x|failures?|failed|", title.lower()) else title


def without_side(title: str) -> str | None:
    """Return the quantity that a bound is of, such as Hours for Hours Upper, or None if no word is left."""
    sides = LOWER | UPPER | STARTS | ENDS | OF_BOUND
    kept = [word for word in re.split(rf"[\s_]+|{_JOINT}", title) if unaccented(word) not in sides]
    return " ".join(kept).strip("()[]") or None


@lru_cache(4096)
def names_truncation(title: str) -> bool:
    """Return whether a title has the word "truncation" in any form."""
    return bool(re.search(r"\b(l|r|left|right)?trun(c|\b|t[iy])", key(title)))


@lru_cache(4096)
def truncation_side(title: str) -> str | None:
    """Return "entry" or "truncated_at" if the title clearly names that side of truncation, or else None."""
    name = key(title)
    if names_truncation(title):
        left = re.search(r"\b(left|lower\b|l\b|ltrunc|entry\b)", name)
        right = re.search(r"\b(right|upper\b|r\b|rtrunc)", name)
        if name in ("truncated at", "truncatedat") or (right and not left):
            return "truncated_at"
        return "entry" if left and not right else None
    if name in ("tl", "tr"):
        return "entry" if name == "tl" else "truncated_at"
    rest = set(name.split()) - BESIDE_AGES
    return "entry" if len(rest) == 1 and rest <= ENTRY and "#" not in title else None


def unit_of_time(title: str) -> str | None:
    """Return the unit of time that a title states, in brackets or not, or None unless it states exactly one."""
    own = {*key(title).split(), *re.findall(r"[a-z]+", title.lower())}
    found = [unit for unit, spellings in UNITS_OF_TIME.items() if own & spellings]
    return found[0] if len(found) == 1 else None


def is_unit(cell: str) -> bool:
    """Return whether a cell is a unit of measurement, or any words in brackets."""
    cell = cell.strip().lower()
    return cell in UNITS or bool(re.fullmatch(r"[(\[][^\d].*[)\]]", cell))
