import java.net.InetSocketAddress;
import org.apache.hadoop.hive.conf.HiveConf;
import org.apache.hadoop.hive.metastore.HiveMetaStore.HMSHandler;
import org.apache.hadoop.hive.metastore.IHMSHandler;
import org.apache.hadoop.hive.metastore.RetryingHMSHandler;
import org.apache.hadoop.hive.metastore.TUGIBasedProcessor;
import org.apache.hadoop.hive.thrift.TUGIContainingTransport;
import org.apache.thrift.server.TThreadPoolServer;
import org.apache.thrift.transport.TServerSocket;

/** Hive's metastore service on a given host and port. Hive 2.3's own main binds every address. */
public class LoopbackMetastore {
  public static void main(String[] arguments) throws Exception {
    HiveConf conf = new HiveConf(HMSHandler.class);
    IHMSHandler handler =
        RetryingHMSHandler.getProxy(conf, new HMSHandler("metastore", conf, false), false);
    InetSocketAddress address = new InetSocketAddress(arguments[0], Integer.parseInt(arguments[1]));
    TThreadPoolServer.Args server =
        new TThreadPoolServer.Args(new TServerSocket(address))
            .transportFactory(new TUGIContainingTransport.Factory())
            .processor(new TUGIBasedProcessor<>(handler));
    new TThreadPoolServer(server).serve();
  }
}
