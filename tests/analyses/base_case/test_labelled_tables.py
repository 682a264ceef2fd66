from support import SCENARIOS, simulate

import microsim


def test_tables_that_a_report_reuses_equal_those_made_with_the_labels():
    model = microsim.load(SCENARIOS / "hcc_treatment.yaml")
    used, fresh = simulate(model, 50), simulate(model, 50)
    used.tables()
    assert used._labelled.model.strategies != model.strategies
    assert "occupancy" in used._labelled._made
    for name, table in fresh._labelled.tables().items():
        assert used._labelled.tables()[name].equals(table), name
