"""Tell a file's format by its first bytes, and open it with that format's reader."""

import re
from collections.abc import Sequence
from pathlib import Path

from cacc.config.schema import ReadSettings
from cacc.data.clean import Samples
from cacc.data.formats import (
    arrays,
    can,
    frame_table,
    gpx,
    mdf,
    ngsim_events,
    omnet,
    ros,
    sumo,
    vbox,
)
from cacc.data.formats.delimited import read_delimited
from cacc.data.formats.excel import read_workbook
from cacc.data.formats.parquet import read_parquet
from cacc.data.log import Log, from_long_table
from cacc.data.table import Table
from cacc.data.trace import NotARecording
from cacc.support.errors import UserError
from cacc.support.files import as_utf8, read_bytes, text_encoding

MAX_FILE_BYTES = 500_000_000  # of a file that is read whole; logs are read in pieces
_HEAD_BYTES = 8192
_CAN_LOGS = {
    "candump": rb"\s*\(\d+\.\d+\)\s+\S+\s+[0-9A-Fa-f]+#",
    "candump's screen": rb"\s*\([-\d :.]+\)\s+\S+\s+([RT]X +\S +\S +)?[0-9A-F]{3,8}\s+\[\d+\]",
    "ASC": rb"(?is)\s*((date |//)[^\n]*\n.*?)?base\s+(hex|dec)\s",
    "BLF": rb"LOGG",
    "TRC": rb";\$FILEVERSION|(;[^\n]*\n\s*)+\d+\)\s+\d",
}
_COMPRESSED = rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!"
_SCREEN_DUMP = rb"\s*(\(.*\)\s+)?\w*can\d+\s+[0-9A-F]+\s+\[\d+\]"
_REMEDIES = {
    rb"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file. Save it as xlsx or CSV",
    _COMPRESSED: "is compressed. Unpack it first",
    rb"version https://git-lfs": "is a Git LFS pointer. Download the file itself",
    _SCREEN_DUMP: "is what candump shows on a screen, with no times. Record with candump -l",
    rb'(?s)\s*VERSION ".*\bBO_\s': "is a DBC file. Name the CAN log, and set data.dbc to this",
    rb"#ROSBAG V1": "is a ROS bag in the oldest format. Run rosbag fix on it",
}
_UNREAD = {
    rb"TDSm": "a TDMS",
    rb"\x89HDF": "an HDF5",
    rb"ULog": "a PX4 ULog",
    rb"(?s).{8}\.FIT": "a Garmin FIT",
    rb"\xd4\xc3\xb2\xa1|\x0a\x0d\x0d\x0a": "a pcap",
    rb"ARROW1": "a Feather",
    rb"\x80[\x02-\x05]": "a pickle",
    rb"(?s)\s*<.*<kml": "a KML",
    rb"(?s)\s*<.*<TrainingCenterDatabase": "a TCX",
    rb"\$G[PN][A-Z]{3},": "an NMEA",
    rb"SQLite format 3": "an SQLite",
}


def is_bag_folder(path: Path) -> bool:
    return (path / "metadata.yaml").is_file() and any(
        {".db3", ".mcap"} & set(one.suffixes) for one in path.iterdir()
    )


def open_file(
    path: Path, settings: ReadSettings, among_others: bool = False
) -> Sequence[Table | Log | list[Samples]]:
    """Its tables or its log, or the events of a published NGSIM file."""
    parts: list[Table | Log | list[Samples]] = []
    for part in _parts(path, settings):
        if not isinstance(part, list):
            part.among_others = among_others
        parts.append((isinstance(part, Table) and from_long_table(part, settings)) or part)
    return parts


def _parts(path: Path, settings: ReadSettings) -> Sequence[Table | Log | list[Samples]]:
    head = b""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES).removeprefix(b"\xef\xbb\xbf")
    own = settings.message_types
    types = [own] if isinstance(own, str) else own or []
    is_database = head.startswith(b"SQLite format 3") and path.suffix == ".db3"
    if head.startswith(b"#ROSBAG V2") and path.suffix != ".bag":
        raise UserError(f"{path} is a ROS 1 bag. End its name in .bag.")
    if head.startswith(b"#ROSBAG V2") or is_database or is_bag_folder(path):
        return [ros.read_bag(path, types)]
    if path.suffix == ".zstd" and is_bag_folder(path.parent):
        return [ros.read_bag(path.parent, types)]
    if head.startswith(b"\x89MCAP"):
        return [ros.read_mcap(path, types)]
    if head.startswith((b"MDF     ", b"UnFinMF ")):
        return [mdf.read_mdf(path, settings)]
    encoding = text_encoding(head)
    text = head.decode(encoding, "replace").encode()
    for kind, mark in _CAN_LOGS.items():
        if re.match(mark, text):
            return [can.read_can(path, kind, settings, encoding)]
    if re.match(rb"(version \d\s+)?run \S+\s", text):
        return [omnet.read_vectors(path, encoding)]
    if head and (log := frame_table.read_frame_file(path, settings, encoding)):
        return [log]
    if path.suffix.lower() == ".trc" and head:
        raise UserError(f"{path} is no PEAK trace, but another tool's. Export it as ASC or CSV.")
    if b"<fcd-export" in head:
        return [sumo.read_floating_cars(path)]
    raw = read_bytes(path, MAX_FILE_BYTES)
    if raw.startswith(b"MATLAB ") and b"MAT-file" in raw[:32]:
        variables = arrays.read_matlab(raw, path)
        found = ngsim_events.events_in(variables) or arrays.simulink_signals(
            variables, path, settings
        )
        return [found] if found else arrays.tables_of(variables, path, "MATLAB vectors")
    tables = read_tables(raw, path)
    if raw.startswith((b"PAR1", b"PK")):
        return [frame_table.read_frame_table(one, settings) or one for one in tables]
    return tables


def read_tables(raw: bytes, path: Path) -> list[Table]:
    head = raw[:_HEAD_BYTES]
    for mark, remedy in _REMEDIES.items():
        if re.match(mark, head):
            raise UserError(f"{path} {remedy}.")
    for mark, kind in _UNREAD.items():
        if re.match(mark, head):
            raise UserError(
                f"{path} is {kind} file, which cacc cannot read. Export its signals as CSV."
            )
    if raw.startswith(b"PAR1"):
        return [read_parquet(raw, path)]
    if raw.startswith(b"\x93NUMPY") or (raw.startswith(b"PK") and b".npy" in head[:300]):
        return arrays.read_numpy(raw, path)
    if raw.startswith(b"PK\x03\x04"):
        return read_workbook(raw, path)
    text = as_utf8(raw, path)
    head = text[:_HEAD_BYTES].lower()
    if b"<gpx" in head:
        return [gpx.read_gpx(text, path)]
    if b"[header]" in head or b"[column names]" in head:
        return [vbox.read_vbox(text, path)]
    if head.lstrip().startswith(b"<?xml"):
        raise NotARecording(
            f"{path} is XML, but no GPX track or SUMO floating-car data. Export it as CSV."
        )
    if len(head.strip().splitlines()) == 1 and re.search(rb"[,;\t]\S*speed", head):
        raise UserError(f"{path} holds no table, only its header. Save or download it again.")
    return [read_delimited(text, str(path))]
