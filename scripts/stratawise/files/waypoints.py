"""Points for GPS units and web maps: GPX, KML and GeoJSON, all in longitude and latitude."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd

from stratawise.files.atomic import write_bytes, write_json


def _child(parent: Element, tag: str, text: str) -> None:
    SubElement(parent, tag).text = re.sub(r"[\x00-\x1f]", " ", text)


def _write_xml(path: Path, root: Element) -> None:
    indent(root)
    write_bytes(path, tostring(root, encoding="utf-8", xml_declaration=True))


def write_gpx(path: Path, points: pd.DataFrame, title: str) -> None:
    """`points` has the columns site_id, lon, lat, role and description."""
    root = Element(
        "gpx", version="1.1", creator="stratawise", xmlns="http://www.topografix.com/GPX/1/1"
    )
    _child(SubElement(root, "metadata"), "name", title)
    for point in points.to_dict("records"):
        waypoint = SubElement(root, "wpt", lat=f"{point['lat']:.8f}", lon=f"{point['lon']:.8f}")
        _child(waypoint, "name", point["site_id"])
        _child(waypoint, "desc", point["description"])
        _child(waypoint, "sym", "Flag, Blue" if point["role"] == "primary" else "Flag, Red")
    _write_xml(path, root)


def write_kml(path: Path, points: pd.DataFrame, title: str) -> None:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _child(document, "name", title)
    for point in points.to_dict("records"):
        placemark = SubElement(document, "Placemark")
        _child(placemark, "name", point["site_id"])
        # Viewers show a description as HTML, so it is escaped for that as well as for XML.
        text = point["description"].replace("&", "&amp;").replace("<", "&lt;")
        _child(placemark, "description", text)
        _child(
            SubElement(placemark, "Point"), "coordinates", f"{point['lon']:.8f},{point['lat']:.8f}"
        )
    _write_xml(path, root)


def write_geojson(path: Path, points: pd.DataFrame) -> None:
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [point.pop("lon"), point.pop("lat")]},
            "properties": point,
        }
        for point in points.to_dict("records")
    ]
    write_json(path, {"type": "FeatureCollection", "features": features})
