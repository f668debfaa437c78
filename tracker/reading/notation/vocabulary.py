"""The words of titles. They spare questions and order the answers; a title with none of them is judged by its cells."""

import unicodedata


def plain(text: str) -> str:
    """In lower case, and without accents."""
    return "".join(c for c in unicodedata.normalize("NFD", text.lower()) if not unicodedata.combining(c))


def word_set(words: str) -> frozenset[str]:
    return frozenset(plain(word.strip()) for word in words.split(","))


# These as often describe a unit as measure its life.
WEAK_TIME = word_set("age, days, weeks, months, years, alter, tage, monate, jours, mois, edad, días, meses")
TIME = WEAK_TIME | word_set(
    "time, times, life, lives, lifetime, lifetimes, duration, durations, ttf, futime, runtime, hours, hrs, "
    "minutes, seconds, cycles, kilocycles, megacycles, miles, mileage, km, kilometers, kilometres, distance, "
    "endurance, zeit, lebensdauer, ausfallzeit, laufzeit, stunden, betriebsstunden, zyklen, lastwechsel, temps, "
    "durée, heures, tiempo, duración, horas, ciclos, vida, tempo, durata, tijd, levensduur, czas, время, "
    "наработка, 时间, 時間, 寿命"
)
PERIODS = word_set("day, week, month, quarter, year, period")  # of age, or else of the calendar
LONE_TIME = word_set("survival, exit")  # as a whole title
# Beside a word of time, these leave no doubt that it is the life.
OF_LIFE = word_set(
    "failure, failures, fail, failed, survival, surv, event, death, breakdown, rupture, fracture, fatigue, "
    "service, operating, running, run, total, observed, exit, end, state, f, s, suspension, censoring, ausfall, "
    "test, field, use, usage, elapsed, follow, up, followup, vie, falla, fallo, falha"
)
LINKS = word_set("to, at, of, on, in, or, until, the, bis, zum, de, hasta, la")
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
# What is fitted where the data are no lives.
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
STATUS = (
    ONE_IS_FAILED
    | ONE_IS_CENSORED
    | ONE_IS_BELOW
    | word_set(
        "status, state, f s, s f, f c, f or s, state f or s, state f s, condition f or s, c, cens, censor, "
        "censoring, censor code, censoring code, censor type, censoring type, censoring indicator, "
        "censor flag, censor indicator, event type, failure status, delta"
    )
)
FAILING = word_set(
    "failures, failure, failed, fail, fails, event, events, deaths, death, dead, died, cracked, broken, "
    "defective, defects, returned, returns, return, claims, claim, repair, removal, removed, replaced, "
    "ausfälle, ausfall, ausgefallen, défaillances, pannes, fallas, fallos, falhas"
)
SURVIVING = word_set(
    "censor, censored, censoring, suspension, suspensions, suspended, unfailed, running, survived, survivors, "
    "surviving, alive, runout, runouts, withdrawn, withdrawals, zensiert, censuré, censurado"
)
WELL = word_set("not, service, active, ok, working, intact, pass, passed, good")  # over flags or counts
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
CUMULATIVE = word_set("cum, cumul, cumulative, cumulated, kumuliert")
WEIGHTS = word_set("weight, weights, wt, size")  # of a case or a sample, or else of a part

LOWER = word_set("lower, left, lo, low, lb, l, xl, tlower, lwr, untere, untergrenze, inferior")
UPPER = word_set("upper, right, hi, high, ub, u, r, xr, tupper, upr, obere, obergrenze, superior")
STARTS = word_set("start, from, begin, time1, tstart, von, desde, début")
ENDS = word_set("end, to, stop, time2, tstop, bis, hasta, fin")
OF_BOUND = word_set("bound, limit, interval, endpoint, grenze, t")
LAST_INSPECTED = word_set("last inspected, last inspection, last inspection time")
ENTRY = word_set("entry, enter, entrytime, entryage, ageentry")
OF_ENTRY = word_set("at, of, on, in, study, delayed, late, point")  # as in "age at study entry"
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
    "temp, temperature, celsius, kelvin, degc, degrees, ambient, temperatur, température, temperatura"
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
