relations:
  tuples:
    - group:designers#member@user:alice
    - project:web#writer@group:designers#member
    - project:web#reader@user:bob
    - project:payroll#reader@user:alice
