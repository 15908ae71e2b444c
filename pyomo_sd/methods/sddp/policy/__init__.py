"""The cuts of each stage, the programs that they give, and the policy that users get."""
