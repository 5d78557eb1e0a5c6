"""Builds the model that a network describes."""

from collections.abc import Sequence
from itertools import count
from typing import cast

import numpy as np

from macroprc.arguments.names import FIRST_SYNAPSE
from macroprc.network.circuit import Circuit, Connections, Sparse
from macroprc.network.file import Network, require_network
from macroprc.network.neuron_kind import Setting
from macroprc.network.populations import Synapse
from macroprc.network.synapses import Synapses
from macroprc.neurons.abilities import TakesNoise
from macroprc.neurons.population import Population
from macroprc.numerics.arrays import Integers


def circuit_of(network: Network) -> Circuit:
    """The populations, synapses and connections, as the numerics take them."""
    sections = require_network(network).populations
    populations = tuple(
        each.neuron.population(name, _setting(network, name)) for name, each in sections.items()
    )
    filters: list[Synapse] = []
    places, feeds, current = {}, [], 0
    for population, section in zip(populations, sections.values(), strict=True):
        places[population.name, FIRST_SYNAPSE] = len(filters)
        channels = count(current + 1)
        for name, synapse in section.synapses.items():
            places[population.name, name] = len(filters)
            filters.append(synapse)
            feeds.append(next(channels) if synapse.channel else current)
        current += population.input_count
    links = network.connections
    return Circuit(
        populations,
        np.array([each.mean_input for each in sections.values()]),
        tuple(tuple(each.synapses) for each in sections.values()),
        Synapses(
            np.array([each.tau for each in filters]), np.array([each.tau_rise for each in filters])
        ),
        np.array(feeds),
        Connections(
            _sources(network, populations),
            np.array([places[link.target, link.route] for link in links], np.int64),
            np.array([link.J for link in links], float),
            np.array([link.delay for link in links], float),
        ),
        _sparse(network, populations),
    ).with_variables()


def _setting(network: Network, name: str) -> Setting:
    sent = [link for link in network.connections if link.source == name]
    never_negative = ""
    for link in sent:
        if link.plasticity or link.inputs:
            never_negative = f"the {'noise' if link.inputs else 'plasticity'} of a connection"
        elif network.populations[link.target].synapse_of(link.route).reversal is not None:
            never_negative = f"a conductance of {link.target!r}"
    plastic = tuple((link.target, link.plasticity) for link in sent if link.plasticity)
    return network.populations[name].setting._replace(
        plastic=plastic, never_negative=never_negative
    )


def _sources(network: Network, populations: Sequence[Population]) -> Integers:
    """The output that each connection takes: its sender's activity, or else the next one."""
    firsts = np.cumsum([len(populations), *(each.output_count - 1 for each in populations)])
    further, senders = [count(first) for first in firsts], network.names.index
    rows = (
        next(further[senders(link.source)]) if link.plasticity else senders(link.source)
        for link in network.connections
    )
    return np.fromiter(rows, np.int64)


def _sparse(network: Network, populations: Sequence[Population]) -> Sparse:
    last_inputs, rows = np.cumsum([each.input_count for each in populations]) - 1, []
    for index, link in enumerate(network.connections):
        if link.inputs:
            a = network.names.index(link.target)
            weight = cast(TakesNoise, populations[a]).noise_weight(link.J, link.inputs)
            rows.append((index, link.inputs, last_inputs[a], weight))
    connection, inputs, fed, weights = np.reshape(rows, (-1, 4)).T.copy()
    return Sparse(connection.astype(np.int64), inputs, fed.astype(np.int64), weights)
