"""A year of weather, or part of one: from a user's file, or the Greensboro year of pvlib."""

from plants.profile import Floats
from plants.weather.epw import read_epw
from plants.weather.files import read_weather
from plants.weather.tmy3 import greensboro
from plants.weather.year import Weather

__all__ = ["Floats", "Weather", "greensboro", "read_epw", "read_weather"]
