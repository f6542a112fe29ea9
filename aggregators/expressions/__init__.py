"""The expression language: Python's syntax on an event's fields, evaluated a column at a time."""

from aggregators.expressions.expression import Expression
from aggregators.expressions.terms import ExpressionError, field_name
from aggregators.scalars import Field

__all__ = ["Expression", "ExpressionError", "Field", "field_name"]
