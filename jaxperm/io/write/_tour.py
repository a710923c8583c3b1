"""How a tour is written: as TSPLIB's .tour, or on the globe as GeoJSON (RFC 7946) or GPX 1.1."""

import itertools
import json
import math
from typing import Any
from xml.etree import ElementTree

import numpy as np

from jaxperm._core.base.text import plain
from jaxperm.io.write._general import as_tour
from jaxperm.problems import TSP
from jaxperm.problems._family import register_family
from jaxperm.problems._metrics import SPHERICAL, radians


def _degrees(tsp: TSP) -> np.ndarray:
    """The latitude and longitude of each city."""
    points = np.array(tsp.coordinates)
    if tsp.metric == "GEO":
        points = np.degrees(radians("GEO", points)).round(5)
    beyond = (points[:, 1] < -180) | (points[:, 1] >= 180)  # GPX does not allow +180
    points[beyond, 1] = ((points[beyond, 1] + 180) % 360 - 180).round(10)
    return points


def _cut_at_antimeridian(line: list[list[float]]) -> list[list[list[float]]]:
    """The parts of a line of (longitude, latitude), as RFC 7946 asks."""
    parts = [line[:1]]
    for (x, y), (lon, lat) in itertools.pairwise(line):
        if abs(lon - x) > 180:
            edge = math.copysign(180, x)
            crossing = y + (lat - y) * (edge - x) / (lon + 2 * edge - x or 1)
            parts[-1].append([edge, crossing])
            parts.append([[-edge, crossing]])
        parts[-1].append([lon, lat])
    return parts


def _as_geojson(tsp: TSP, x: np.ndarray, result: dict[str, Any]) -> bytes:
    """The route as a line, and a point for each stop. It has the members of a JSON result too."""

    def feature(kind: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    points = _degrees(tsp)[x, ::-1].tolist()
    parts = _cut_at_antimeridian(points + points[: tsp.closed or len(points) == 1])
    line = ("LineString", parts[0]) if len(parts) == 1 else ("MultiLineString", parts)
    features = [feature(*line, name=plain(tsp.name), cost=result["cost"])]
    for place, (point, label) in enumerate(zip(points, result["labels"]), 1):
        features.append(feature("Point", point, order=place, name=label))
    collection = {"type": "FeatureCollection", "features": features, **result}
    return (json.dumps(collection, default=str) + "\n").encode()


def _as_gpx(tsp: TSP, x: np.ndarray, result: dict[str, Any]) -> bytes:
    """The route, with a named point for each stop."""
    stops, namespace = _degrees(tsp)[x], "http://www.topografix.com/GPX/1/1"
    root = ElementTree.Element("gpx", version="1.1", creator="jaxperm", xmlns=namespace)
    route = ElementTree.SubElement(root, "rte")
    ElementTree.SubElement(route, "name").text = plain(tsp.name)
    for k in [*range(len(stops)), *[0] * tsp.closed]:
        lat, lon = (np.format_float_positional(angle, trim="0") for angle in stops[k])
        point = ElementTree.SubElement(route, "rtept", lat=lat, lon=lon)
        ElementTree.SubElement(point, "name").text = plain(result["labels"][k])
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n"


def _formats(tsp: TSP) -> dict[str, Any]:
    is_on_globe = tsp.coordinates is not None and tsp.metric in SPHERICAL
    return {"": as_tour} | ({".geojson": _as_geojson, ".gpx": _as_gpx} if is_on_globe else {})


register_family(TSP, formats=_formats)
