import numpy as np
import pandas as pd

from microsim.tables import write_csv


def test_a_long_table_is_written_exactly_as_pandas_would(tmp_path):
    rng = np.random.default_rng(1)
    awkward = [np.nan, np.inf, -np.inf, 0.0, -0.0, 1e15, 1e16, 1e-4, 1e-5, 5e-324]
    numbers = np.append(rng.normal(size=2000) * 10.0 ** rng.integers(-30, 30, 2000), awkward)
    table = pd.DataFrame({"name": "a,b", "any": numbers, "few": rng.choice(awkward, len(numbers))})
    table.index = table.index[::-1] // 2
    write_csv(table, tmp_path / "table.csv")
    written = (tmp_path / "table.csv").read_text("utf-8")
    assert written == table.to_csv(index=False, lineterminator="\n")
