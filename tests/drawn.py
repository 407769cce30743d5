"""GeoJSON for small invented maps."""

import json

import shapely


def square(west, south, side=1):
    return json.loads(shapely.to_geojson(shapely.box(west, south, west + side, south + side)))


def collection(*areas, crs=None):
    """The text of a file with a feature for each code and geometry."""
    features = [{"type": "Feature", "properties": {"area": code}, "geometry": shape} for code, shape in areas]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return json.dumps({"type": "FeatureCollection", "features": features} | named)
