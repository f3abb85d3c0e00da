"""All that the service may use of the library beyond its public names.

This is no promise to users: the library and the service are released together, and change it
together. A name is here only while the service imports it.

compiled    Types of arrays, and decorators for compiled loops
detection   Detectors that report excursions, and what can be read from one
histograms  Buckets, and the streams of their quantiles
workloads   What a series is of, merged signals, and deploys
incidents   Evidence, groups, episodes and feedback
canaries    The steps of `compare`
offline     The limits of `segment`
wording     Names, units and sentences
storage     The stored names of fields
plots       The parts of figures
"""
