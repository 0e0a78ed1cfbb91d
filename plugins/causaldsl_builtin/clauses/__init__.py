"""The language's settings and clauses. Each class owns its options, its effect on the rows, and its words."""

from causaldsl._language.clause import Clause
from causaldsl_builtin.clauses.along import Along
from causaldsl_builtin.clauses.column import ColumnStatement
from causaldsl_builtin.clauses.design import StudyDesign
from causaldsl_builtin.clauses.documents import Describe, WrittenSection
from causaldsl_builtin.clauses.heading import Alpha, AnalysisTitle, DataFile, Note, PlanTitle, Role, Seed
from causaldsl_builtin.clauses.imputation import Imputation
from causaldsl_builtin.clauses.intercurrent import Intercurrent
from causaldsl_builtin.clauses.method import Inference, Tests, Using
from causaldsl_builtin.clauses.missing import Missing
from causaldsl_builtin.clauses.person import Person
from causaldsl_builtin.clauses.population import Population
from causaldsl_builtin.clauses.sampling import Clustering, Weights
from causaldsl_builtin.clauses.sensitivity import Sensitivity
from causaldsl_builtin.clauses.subgroups import By, Within
from causaldsl_builtin.clauses.summarize import Summarize
from causaldsl_builtin.clauses.tables import From, FurtherTable
from causaldsl_builtin.clauses.treatment import Arms
from causaldsl_builtin.clauses.visits import Visits
from causaldsl_builtin.looks.clause import Looks

CLAUSES: tuple[type[Clause], ...] = (
    PlanTitle,
    DataFile,
    FurtherTable,
    From,
    Person,
    ColumnStatement,
    Arms,
    StudyDesign,
    Visits,
    Population,
    Missing,
    Imputation,
    Clustering,
    Weights,
    Alpha,
    Seed,
    Intercurrent,
    Describe,
    WrittenSection,
    By,
    Within,
    Along,
    Using,
    Inference,
    Tests,
    Looks,
    Summarize,
    Sensitivity,
    Role,
    AnalysisTitle,
    Note,
)
