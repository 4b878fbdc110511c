"""Put small copies of pictures into the manual: python docs/pictures/shrink.py out/NAME.png ..."""

import sys
from pathlib import Path

from PIL import Image

for source in map(Path, sys.argv[1:]):
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((1000, 700), Image.Resampling.LANCZOS)
    picture = picture.quantize(256, kmeans=2, dither=Image.Dither.NONE)
    picture.save(Path(__file__).with_name(source.name), optimize=True)
