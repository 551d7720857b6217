relations:
  tuples:
    - project:handbook#writer@user:alice
