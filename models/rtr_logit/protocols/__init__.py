"""What a choice model must provide to be fitted, analysed, reported and saved.

`results/`, `output/` and the command know a model only through these protocols.

- `model.Model` is a model apart from any data. It forecasts choices, describes itself with a
  `description.Description`, and has a saved form, which the toolkit's `json_values` helps to
  write and read.
- `tastes.Tastes` is the distribution of its coefficients over people. A model may lack one.
- `problem.EstimationProblem` is a model together with the data that it is fitted to.

A new kind of model implements them in `spec/`, `kernel/` and `estimation/`, lists its reader in
`estimation/saved_models.py`, and gets a public class that derives from `base_model.BaseModel`.
An entry in `MODEL_CLASSES`, in `model_classes.py`, lets a model file select that class. A model
reads a `ChoiceData` through its `_grouping` (the sorted rows) and `_weights` (one for each person),
which are private only to users. `tests/logit/regret.py` is a small, complete example.
"""
