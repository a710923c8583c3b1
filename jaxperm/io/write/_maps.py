"""A route on the globe, as GeoJSON (RFC 7946) or GPX 1.1."""

import json
from typing import Any
from xml.etree import ElementTree

import numpy as np

from jaxperm.problems import TSP, Problem
from jaxperm.problems._metrics import SPHERICAL, radians


def degrees(problem: Problem) -> np.ndarray | None:
    """The latitude and longitude of each city, if the problem has them."""
    if (
        not isinstance(problem, TSP)
        or problem.coordinates is None
        or problem.metric not in SPHERICAL
    ):
        return None
    points = problem.coordinates.copy()
    if problem.metric == "GEO":
        points = np.degrees(radians("GEO", points)).round(5)
    beyond = np.abs(points[:, 1]) > 180
    points[beyond, 1] = ((points[beyond, 1] + 180) % 360 - 180).round(10)
    return points


def geojson(result: dict[str, Any], name: str, stops: np.ndarray, closed: bool) -> bytes:
    """The route as a line, and a point for each stop. It has the members of a JSON result too."""

    def feature(kind: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    points = stops[:, ::-1].tolist()
    line = points + points[: closed or len(points) == 1]
    features = [feature("LineString", line, name=name, cost=result["cost"])]
    for place, (point, label) in enumerate(zip(points, result["labels"]), 1):
        features.append(feature("Point", point, order=place, name=label))
    collection = {"type": "FeatureCollection", "features": features, **result}
    return (json.dumps(collection, default=str) + "\n").encode()


def gpx(labels: list[str], name: str, stops: np.ndarray, closed: bool) -> bytes:
    """The route, with a named point for each stop."""
    namespace = "http://www.topografix.com/GPX/1/1"
    root = ElementTree.Element("gpx", version="1.1", creator="jaxperm", xmlns=namespace)
    route = ElementTree.SubElement(root, "rte")
    ElementTree.SubElement(route, "name").text = name
    for k in [*range(len(stops)), *[0] * closed]:
        lat, lon = (np.format_float_positional(x, trim="0") for x in stops[k])
        point = ElementTree.SubElement(route, "rtept", lat=lat, lon=lon)
        ElementTree.SubElement(point, "name").text = labels[k]
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n"
