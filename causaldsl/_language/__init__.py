"""Text to syntax tree to compiled plan. Nothing here touches data or imports numpy."""
