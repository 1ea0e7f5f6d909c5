import org.apache.spark.sql.SparkSessionExtensions;
import scala.runtime.AbstractFunction1;
import scala.runtime.BoxedUnit;

/** Stands for a user's own entry in spark.sql.extensions. */
public class OwnExtension extends AbstractFunction1<SparkSessionExtensions, BoxedUnit> {
  @Override
  public BoxedUnit apply(SparkSessionExtensions extensions) {
    System.err.println("OwnExtension was applied");
    return BoxedUnit.UNIT;
  }
}
