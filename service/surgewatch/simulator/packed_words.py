"""Tags that share one packed word, each with a bit of its own."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from surgewatch.errors import InputError
from surgewatch.site.samples import Samples
from surgewatch.site.tags import Tag


class PackedWords:
    def __init__(self, tags: Mapping[str, Tag]) -> None:
        for name, tag in tags.items():
            if tag.source and tag.coding and any(math.isnan(tag.coding.encode(each)) for each in tag.coding.meanings):
                raise InputError("the plant sends numbers, so each state needs one too", place=f"tags.{name}.states")
        self._tags = tags
        self._words: dict[object, int] = {}

    def whole(self, samples: Samples) -> Samples:
        """With the other bits of its word as they were last sent."""
        tag = self._tags[samples.tag]
        if tag.bit is None or not np.isfinite(samples.values).all():
            return samples
        place = tag.source, tag.address, tag.value_path
        words = samples.values + (self._words.get(place, 0) & ~(1 << tag.bit))
        self._words[place] = int(words[-1]) if len(words) else self._words.get(place, 0)
        return replace(samples, values=words)
