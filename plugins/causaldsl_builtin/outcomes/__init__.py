"""The built-in types of outcome that are more than one number for each row."""

from causaldsl_builtin.outcomes.event import EventType
from causaldsl_builtin.outcomes.ranked import RankedType
from causaldsl_builtin.outcomes.recurrent import RecurrentType

OUTCOMES = {"event": EventType(), "ranked": RankedType(), "recurrent": RecurrentType()}
