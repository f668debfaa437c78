"""A fit's audit with its seal, held against a seal that someone was given.

Queries import this module, so it must not import NumPy at import time.
"""

import re

from sqlalchemy import Connection

from tracker.errors import InputError
from tracker.store.fits import audit
from tracker.store.lookup import FitRef
from tracker.store.records import SealedAudit
from tracker.store.seals import verify


def _digest(given: str) -> str:
    digest = "".join(str(given).split()).lower()  # a printed page may have broken it over lines
    if not re.fullmatch("[0-9a-f]{64}", digest):
        raise InputError(
            "A seal is 64 hexadecimal digits. Give all of it, as the report or `audit` printed it."
        )
    return digest


def sealed_audit(connection: Connection, fit_id: FitRef, seal: str | None = None) -> SealedAudit:
    """A fit's audit, with its seal and any alterations that the seal reveals.

    If a `seal` from earlier is given, the fit's dataset is checked too, and `against_seal` says how the record
    stands to that seal: "same"; "added-to", if the record has only gained tests, decisions or annotations since;
    "removed", if the fit had that seal and was removed; or "different".
    """
    given = None if seal is None else _digest(seal)
    record = audit(connection, fit_id)
    sealing, ever = verify(connection, record["fit"])
    if given is None:
        return {**record, **sealing, "against_seal": None}
    if record["removed"] and given in record["removed"]["seals"]:
        return {**record, **sealing, "against_seal": "removed"}
    from tracker.audit.integrity import of_dataset  # it needs NumPy, and a plain audit does not

    if record["dataset"] and (problem := of_dataset(connection, record["dataset"])):
        sealing["seal"] = None
        sealing["alterations"].append(f"dataset {record['dataset']}: {problem}")
    if sealing["seal"] is None or given not in ever:
        return {**record, **sealing, "against_seal": "different"}
    return {**record, **sealing, "against_seal": "same" if given == sealing["seal"] else "added-to"}
