"""The choice of how SD's outcomes get their duals."""

from pyomo_sd.engine.forms.standard_form import StandardForm
from pyomo_sd.methods.sd.basis_sample import BasisSample
from pyomo_sd.methods.sd.dual_sample import DualSample
from pyomo_sd.methods.sd.resolving import ResolvingSample

SampleKind = type[DualSample] | type[BasisSample]
# With more random costs a basis is feasible for too few outcomes, and with more random entries of
# any kind it is optimal for too few. Solving every outcome again is then as quick, and exact.
_FEW_COSTS, _FEW_ENTRIES = 4, 16


def sample_kind(form: StandardForm) -> SampleKind:
    if form.shares_duals:
        return DualSample
    is_few = len(form.varying.cost_entry) <= _FEW_COSTS and len(form.entry_row) <= _FEW_ENTRIES
    return BasisSample if is_few and not len(form.varying.matrix_entry) else ResolvingSample
