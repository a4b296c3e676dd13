"""Text in rows and columns: any table with a header or --columns, and the exports of particular programs."""
