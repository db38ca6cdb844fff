import numpy as np
import pytest

from surgewatch.site.samples import Quality, Samples
from surgewatch.site.tags import BatchConverter, Tag

TAGS = {
    "PT": Tag(measures="pressure", element="N1", unit="bar", scale=0.5, offset=1, absolute=True, valid_range=(0, 10)),
    "unused": Tag(measures="level", element="T1", unit="ft"),
    "FT": Tag(measures="flow", element="P1", unit="l/s"),
}


def test_each_tag_of_a_batch_keeps_its_own_unit_and_range():
    quality = np.array([Quality.GOOD, Quality.GOOD, Quality.UNCERTAIN], np.uint8)
    pressures = Samples("PT", np.array([1, 2, 3]) * 10**6, np.array([4.0, 20.0, 4.0]), quality)
    flow, pressure = BatchConverter(TAGS).signals([Samples.single("FT", 7.5, 250), pressures])
    assert (flow.tag, list(flow.times), list(flow.good)) == ("FT", [7.5], [True])
    assert flow.values == pytest.approx([0.25])
    assert (pressure.tag, list(pressure.times), list(pressure.good)) == ("PT", [1, 2, 3], [True, False, False])
    assert pressure.values == pytest.approx(np.array([3e5, 11e5, 3e5]) - 101_325)
