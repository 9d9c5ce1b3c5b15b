"""Calibration records in the database, and which of them is in force."""

import sqlite3

from labqst.bench.description import Bench
from labqst.errors import NotFound
from labqst.runs.database import Database
from labqst.runs.records import now
from labqst.runs.setup import CalibrationRecord, Setup


def insert_calibration(db: sqlite3.Connection, record: CalibrationRecord) -> None:
    values = (record.id, record.simulated, record.bench_name, record.optics_key, record.model_dump_json())
    db.execute("INSERT INTO calibrations VALUES (?, ?, ?, ?, NULL, ?)", values)


class Calibrations:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, calibration_id: str) -> CalibrationRecord:
        if records := self._select("WHERE id = ?", calibration_id):
            return records[0]
        raise NotFound(
            f"there is no calibration {calibration_id[:60]!r}; list the calibrations to see their ids"
        )

    def newest(self, limit: int = 50) -> list[CalibrationRecord]:
        return self._select("ORDER BY rowid DESC LIMIT ?", limit)

    def accept(self, calibration_id: str) -> CalibrationRecord:
        """Accepting an older one again puts it back in force."""
        record = self.get(calibration_id).model_copy(update={"accepted_at": now()})
        with self._database.writing() as db:
            db.execute(
                "UPDATE calibrations SET body = ?, "
                "acceptance = (SELECT coalesce(max(acceptance), 0) + 1 FROM calibrations) WHERE id = ?",
                (record.model_dump_json(), record.id),
            )
        return record

    def setup(self, bench: Bench, simulated: bool) -> Setup:
        """With the accepted calibration. A simulated one never serves real optics, nor the reverse."""
        found = self._select(
            "WHERE acceptance AND simulated = ? AND (bench_name = ? OR optics_key = ?) "
            "ORDER BY bench_name = ? DESC, acceptance DESC LIMIT 1",
            *(simulated, bench.name, bench.optics_key(), bench.name),
        )
        if not found:
            return Setup(bench, simulated)
        if (found[0].bench_name, found[0].optics_key) == (bench.name, bench.optics_key()):
            return Setup(bench, simulated, found[0])
        return Setup(bench, simulated, stale=found[0].id)

    def _select(self, clause: str, *values: object) -> list[CalibrationRecord]:
        with self._database.reading() as db:
            rows = db.execute(f"SELECT body FROM calibrations {clause}", values).fetchall()
        return [CalibrationRecord.model_validate_json(row["body"]) for row in rows]
