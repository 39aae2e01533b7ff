"""The paper's reduced models: a POD of each family of moving hats, stepped in time."""
