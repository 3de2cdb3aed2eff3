"""Do a fit's answers hold what they state? python -m validation.answers

`simulation` and `right_values` use NumPy and pandas alone, and share no code with the package.
`truths` pairs each simulation with a model, `questions` pairs each answer with its right value,
and `scoring` judges them. A new family is a line of `TRUTHS`, and a new measure one of `MEASURES`.
"""
