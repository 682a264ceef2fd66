"""Cost-effectiveness analysis by patient-level discrete-event simulation.

Wherever a function takes a model, give it the path of a scenario file, a `Scenario` or a `Model`. A
result shows its answer when it is printed or displayed in a notebook. It holds pandas tables, its
`plot_*` methods take and return matplotlib axes, and `save(out)` writes the files that the command
would.

The typed objects have the keys of a scenario file as their fields, so a model can be written in
Python:

```python
import microsim
from microsim import Hazard, Process, Scenario, State, Strategy, Transition

hazard = Hazard(family="weibull", shape=1.3, scale=8)
dying = Transition(to="dead", hazard=hazard, hazard_ratio="hr")
alive = State(utility=0.8, costs={"drug": "price"}, transitions=[dying])
life = Process(start="alive", states={"alive": alive, "dead": State(death=True)})
scenario = Scenario(
    horizon=30,
    parameters={"hr": 1, "price": 0},
    processes={"life": life},
    strategies={"usual": Strategy(), "drug": Strategy(set={"hr": 0.7, "price": 2000})},
)
results = microsim.run(scenario, patients=500, jobs=1)
print(results)
print(results.events.head())
results.plot_survival()
```

The names in `microsim` are the public API, and will keep working in later releases.
"""

import lazy_loader

# Names are imported when first used, so that the command line starts quickly. `__init__.pyi` lists
# them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name not in ("hazards", "__version__")]
