"""What an image is: members, channels, pixels, a source and notes. Nothing here opens a file."""

from sph_app.image.channels import ABSURD, Channel, distinct_names, find_missing, known_values
from sph_app.image.channels import physical_values
from sph_app.image.errors import ImageError
from sph_app.image.geometry import Geometry, Georeference, applied
from sph_app.image.image import Color, Image, Member, join
from sph_app.image.lazy_array import LazyArray, by_squares
from sph_app.image.notes import Note, Notes, few
from sph_app.image.source import READING_RULES, Match, ReadOptions, Source, StudyOptions
from sph_app.image.windows import Window, bands_of, clipped, frame_at, meeting, moved, overlap
from sph_app.image.windows import shape_of, tiles_of, whole, widened, within
