<!-- Maven Central alone. By default Spark also asks a second repository. -->
<ivysettings>
  <settings defaultResolver="central"/>
  <resolvers>
    <ibiblio name="central" m2compatible="true" usepoms="true"/>
  </resolvers>
</ivysettings>
