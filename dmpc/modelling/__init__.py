"""Users' own dynamic models, on CasADi (after BLOM: Kelman, chapter 4)."""
