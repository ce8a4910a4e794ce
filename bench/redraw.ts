/** Draws the tables and charts in docs/ again from results/, and measures nothing. */
import { redraw } from "./report/save.ts"

redraw()
