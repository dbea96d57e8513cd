"""Points for GPS units and web maps: GPX, KML and GeoJSON, all in longitude and latitude.

Each writer takes a table of points with the columns site_id, lon, lat, role and description.
"""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd

from stratawise.files.atomic import write_bytes, write_json


def write_gpx(path: Path, points: pd.DataFrame, title: str) -> None:
    """Write the points as GPX waypoints: blue flags for primary sites, and red for the others."""
    root = Element(
        "gpx", version="1.1", creator="stratawise", xmlns="http://www.topografix.com/GPX/1/1"
    )
    _add_text(SubElement(root, "metadata"), "name", title)
    for point in points.to_dict("records"):
        waypoint = SubElement(root, "wpt", lat=_degrees(point["lat"]), lon=_degrees(point["lon"]))
        _add_text(waypoint, "name", point["site_id"])
        _add_text(waypoint, "desc", point["description"])
        _add_text(waypoint, "sym", "Flag, Blue" if point["role"] == "primary" else "Flag, Red")
    _write_xml(path, root)


def write_kml(path: Path, points: pd.DataFrame, title: str) -> None:
    """Write the points as KML placemarks."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add_text(document, "name", title)
    for point in points.to_dict("records"):
        placemark = SubElement(document, "Placemark")
        _add_text(placemark, "name", point["site_id"])
        # Viewers show a description as HTML, so it is escaped for that as well as for XML.
        description = point["description"].replace("&", "&amp;").replace("<", "&lt;")
        _add_text(placemark, "description", description)
        coordinates = f"{_degrees(point['lon'])},{_degrees(point['lat'])}"
        _add_text(SubElement(placemark, "Point"), "coordinates", coordinates)
    _write_xml(path, root)


def write_geojson(path: Path, points: pd.DataFrame) -> None:
    """Write the points as GeoJSON features, with all columns but lon and lat as properties."""
    features = []
    for properties in points.to_dict("records"):
        longitude = properties.pop("lon")
        latitude = properties.pop("lat")
        geometry = {"type": "Point", "coordinates": [longitude, latitude]}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    write_json(path, {"type": "FeatureCollection", "features": features})


def _degrees(angle: float) -> str:
    """Return an angle to eight decimals, which is about a millimetre on the ground."""
    return f"{angle:.8f}"


def _add_text(parent: Element, tag: str, text: str) -> None:
    """Add an element with a text. Control characters become spaces, as XML forbids most."""
    SubElement(parent, tag).text = re.sub(r"[\x00-\x1f]", " ", text)


def _write_xml(path: Path, root: Element) -> None:
    indent(root)
    write_bytes(path, tostring(root, encoding="utf-8", xml_declaration=True))
