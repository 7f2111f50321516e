"""A cost for each label that is used at all.

Delong, Osokin, Isack and Boykov, "Fast Approximate Energy Minimization with Label Costs". Minimising over
the whole term is facility location, which is NP-hard. So the relaxation splits it by label: the part of
label ``l`` costs ``h_l`` if any member takes ``l``, and has an exact oracle. A part cares only whether a
member takes its label, so a member's multiplier for ``l`` belongs to that part alone.
"""
