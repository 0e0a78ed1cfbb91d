"""The built-in types of outcome that are more than one number for each row."""

from causaldsl_builtin.outcomes.event import EventType
from causaldsl_builtin.outcomes.ranked import RankedType

OUTCOMES = {"event": EventType(), "ranked": RankedType()}
