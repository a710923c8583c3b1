"""Which column holds what: by the headings that we know, or by the caller's `columns`."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxperm._core.base.files import InputError
from jaxperm.io.text._numbers import Row, is_number, is_word
from jaxperm.io.text._sheet import Sheet, find_column, heading
from jaxperm.io.text._source import Source, quoted

ROLES = {  # the headings that each is known by, the best first
    "name": "name label city place location stop job task site town item node id jobid",
    "x": "x xcoord xcoordinate easting",
    "y": "y ycoord ycoordinate northing",
    "z": "z zcoord",
    "lat": "latitude lat",
    "lon": "longitude lon lng long",
    "latlon": "latlon latlng latlong",
    "lonlat": "lonlat lnglat longlat",
    "processing": "processingtime processing proctime duration p pj time length",
    "due": "duedate due duetime deadline d dj",
    "weight": "weight weights w wj penalty",
    "release": "releasedate release releasetime released readytime ready arrival arrivaltime r rj",
    "machine": "machine machineid machinename resource workcenter workcentre station",
    "step": "step sequence seq operation op opid operationid opno operationnumber",
    "from": "from source origin start src fromid fromnode fromcity originid node1 city1 u i",
    "to": "to target destination end dest dst toid tonode tocity destinationid node2 city2 v j",
    "length": "length distance dist cost weight km miles time duration minutes seconds",
}
STOP_ROLES = {  # what a vehicle's stop may have besides
    "demand": "demand demands demandkg quantity qty load loadkg weight weightkg kg volume"
    " pallets parcels",
    "ready": "readytime ready earliest earliesttime twstart twearly twopen windowstart"
    " timewindowstart opens open opening opentime openingtime starttime start from",
    "due": "duedate duetime due deadline latest latesttime twend twlate twclose windowend"
    " timewindowend closes close closing closetime closingtime endtime end until to",
    "window": "timewindow window tw",
    "service": "servicetime service serviceduration unloadingtime stoptime dwelltime duration",
    "depot": "isdepot depot type kind role category stoptype locationtype",
}
NEEDS = (  # a format, the roles that it needs, and those that it may have
    ("points", ("x", "y"), "z"),
    ("latlon", ("lat", "lon"), ""),
    ("latlon", ("latlon",), ""),
    ("latlon", ("lonlat",), ""),
    ("jobs", ("processing", "due"), "weight release"),
    ("jobshop", ("name", "machine", "processing"), "step"),
    ("edges", ("from", "to"), "length"),
)
HELP = "name the columns x and y; lat and lon; processing and due; or from, to and length"


class Columns(NamedTuple):
    """A format, the column of each of its roles, and the rows with their headings, if any."""

    format: str
    roles: dict[str, int]
    header: Row | None
    rows: list[Row]
    width: int


def has_known_headings(cells: list[str]) -> bool:
    """Whether these headings have all that some format needs."""
    return any(all(find_column(cells, ROLES[role]) for role in needed) for _, needed, _ in NEEDS)


def unknown(source: Source, header: Row, cause: str = "") -> InputError:
    """The error that lists the headings."""
    cause, cells = cause or "the columns are not recognised", list(filter(None, header[1]))
    found = ", ".join(map(quoted, cells[:20])) + ", ..." * (len(cells) > 20)
    advice = f"{HELP}, or map them with --columns, as in --columns lat=HEADING,lon=HEADING"
    return source.error(header[0], f"{cause}: the headings are {found}; {advice}")


def wanted(columns: str | Mapping[str, Any]) -> dict[str, str]:
    """The caller's `columns`, as the heading or number that each role is to have."""
    if isinstance(columns, str):
        parts = [part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", columns)]
        pairs = [(role, cell) for role, _, cell in parts]
    elif isinstance(columns, Mapping):
        pairs = list(columns.items())
    else:
        raise TypeError(f"columns must be a string or a dict, not {type(columns).__name__}")
    found = {}
    for given, cell in pairs:
        key = heading(str(given))
        synonyms = (role for role in ROLES if key in ROLES[role].split())
        role = key if key in ROLES | STOP_ROLES else next(synonyms, None)
        if role is None or role in found or not str(cell).strip():
            roles = ", ".join(ROLES | STOP_ROLES)
            cause = f"takes ROLE=HEADING, once each, for {roles}"
            raise ValueError(f"--columns {cause}; not {quoted(f'{given}={cell}')}")
        found[role] = str(cell).strip()
    return found


def _bare(cell: str) -> str:
    return re.sub(r"[(\[].*|\W", "", cell.casefold())


def called(sheet: Sheet, cells: list[str], name: str) -> list[int]:
    """The columns with a heading, as near to its spelling as any is; or with a number from 1."""
    if cells and (not name.isdecimal() or is_numbered(cells)):
        for key in (str, str.casefold, _bare):
            if key(name) and (found := [k for k, c in enumerate(cells) if key(c) == key(name)]):
                return found
    if name.isdecimal() and len(name) < 9 and int(name) - 1 in sheet.columns:
        return [sheet.columns.index(int(name) - 1)]
    return []


def is_numbered(cells: list[str]) -> bool:
    """Whether a row is pandas's 0, 1, 2, ... for columns without names, after any corner."""
    numbers = cells[not is_number(cells[0]) :]
    return len(numbers) > 1 and all(cell == str(k) for k, cell in enumerate(numbers))


def under(
    sheet: Sheet, header: Row | None, given: dict[str, str], format: str | None
) -> list[tuple[str, dict[str, int]]]:
    """Each format that these headings fit, with the column of each of its roles."""
    line, cells = header or (None, [])
    cells = cells[:1000]
    chosen = {role: called(sheet, cells, name) for role, name in given.items()}
    if not all(chosen.values()) or not (given or any(map(is_word, cells))):
        return []
    taken = {columns[0] for columns in chosen.values()}
    if len(taken) < len(chosen):
        raise sheet.source.error(line, "--columns gives one column two roles")
    free = ["" if k in taken else cell for k, cell in enumerate(cells)]
    found = {role: chosen.get(role) or find_column(free, ROLES[role]) for role in ROLES}
    fits: dict[str, dict[str, int]] = {}
    for name, needed, optional in NEEDS:
        if name == "jobshop" and "name" not in given:  # a task's own name is not its job's
            found["name"] = find_column(free, "job jobid jobname order " + ROLES["name"])
        roles = [role for role in (*needed, *optional.split(), "name") if found.get(role)]
        if format in (None, name) and {*needed, *given} <= set(roles):
            for role in roles:
                if len(found[role]) > 1 and role != "name":
                    twice = quoted(cells[found[role][0]])
                    raise sheet.source.error(line, f"two columns are called {twice}")
            fits.setdefault(name, {role: found[role][0] for role in roles})
    return list(fits.items())
