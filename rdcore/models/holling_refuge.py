"""A Holling III model in which a fixed number of prey are safe."""

from rdcore.models._published import Published


class HollingIIIRefuge(Published):
    """Logistic prey x, of which m are in a refuge, and a predator y with a sigmoid response.

    Parameters
    ----------
    a, b : float
        The prey's growth rate, and its crowding.
    m : float
        The prey in the refuge. With no more than that, none is eaten.
    alpha : float
        The most prey that one predator takes in unit time.
    beta : float
        The exposed prey at which it takes half of that.
    k : float
        Predators born for each prey eaten.
    c : float
        The predator's death rate.

    Notes
    -----
    The equilibrium is stable above m = 1.986122, and circled by one stable cycle below. The paper
    prints its equilibria in the shifted variables (x - m, alpha*y).
    """

    source = "Liu and Xing (2012), Discrete Dynamics in Nature and Society, article 678957."

    _text = """
        exposed = max(x - m, 0)
        intake = alpha*exposed^2/(beta^2 + exposed^2)
        dx/dt = a*x - b*x^2 - intake*y
        dy/dt = -c*y + k*intake*y
    """
    _defaults = dict(a=1, b=0.1, m=1, alpha=0.5, beta=0.5, k=0.2, c=0.09)
