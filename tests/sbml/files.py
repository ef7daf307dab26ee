"""Small SBML files, written from formulas by libSBML."""

import libsbml

import rdcore as rd


def _set(element, **attributes):
    """Call setId for Id=, and so on."""
    for name, value in attributes.items():
        value = libsbml.parseL3Formula(value) if name == "Math" else value
        assert getattr(element, f"set{name}")(value) == 0, name
    return element


class File:
    """A model with one compartment, V."""

    def __init__(self, size=1.0, level=(3, 2), **params):
        self.document = libsbml.SBMLDocument(*level)
        self.model = self.document.createModel()
        _set(self.model.createCompartment(), Id="V", Size=size, Constant=False)
        for name, value in params.items():
            self.parameter(name, value)

    def parameter(self, name, value=None):
        element = _set(self.model.createParameter(), Id=name, Constant=False)
        if value is not None:
            element.setValue(value)
        return self

    def species(self, name, **attributes):
        flags = dict(HasOnlySubstanceUnits=False, BoundaryCondition=False, Constant=False)
        _set(self.model.createSpecies(), Id=name, Compartment="V", **flags | attributes)
        return self

    def reaction(self, name, rate, stoichiometry, **local):
        reaction = _set(self.model.createReaction(), Id=name, Reversible=False)
        if self.document.getLevel() == 3 and self.document.getVersion() == 1:
            reaction.setFast(False)
        for species, count in stoichiometry.items():
            reference = reaction.createProduct() if count > 0 else reaction.createReactant()
            _set(reference, Species=species, Stoichiometry=abs(count)).setConstant(True)
        law = _set(reaction.createKineticLaw(), Math=rate)
        create = law.createLocalParameter if self.document.getLevel() == 3 else law.createParameter
        for key, value in local.items():
            _set(create(), Id=key, Value=value)
        return self

    def add(self, kind, **attributes):
        _set(getattr(self.model, f"create{kind}")(), **attributes)
        return self

    def rate(self, name, formula):
        return self.add("RateRule", Variable=name, Math=formula)

    def rule(self, name, formula):
        return self.add("AssignmentRule", Variable=name, Math=formula)

    def initial(self, name, formula):
        return self.add("InitialAssignment", Symbol=name, Math=formula)

    def event(self, trigger, effect, delay=None, priority=None, early=True, **flags):
        event = _set(self.model.createEvent(), UseValuesFromTriggerTime=early)
        _set(
            event.createTrigger(), Math=trigger, **dict(Persistent=True, InitialValue=True) | flags
        )
        for name, formula in effect.items():
            _set(event.createEventAssignment(), Variable=name, Math=formula)
        if delay:
            _set(event.createDelay(), Math=delay)
        if priority:
            _set(event.createPriority(), Math=priority)
        return self

    def read(self, folder):
        path = folder / "model.xml"
        path.write_text(libsbml.writeSBMLToString(self.document), encoding="utf-8")
        return rd.read_sbml(path)

    def final(self, folder, t_end=1):
        return rd.solve(*self.read(folder), t_end).final
