<!-- 54 tanks on one wireless ring, with five sensors each and two gateways. `run` plays the ring. -->
<plant name="Tank farm" version="1" scan="10s">
  <logs path="../logs"/>

  <template name="tank" parameters="n">
    <tag name="tank{n}.level" description="Level" link="farm" node="{n}" sensor="0" unit="m" min="0" max="18" decimals="1" history="true">
      <generator shape="sine" min="2" max="15" period="{n*37+300}s"/>
    </tag>
    <tag name="tank{n}.temperature" description="Temperature" link="farm" node="{n}" sensor="1" unit="°C" min="-20" max="80" decimals="1" history="true">
      <generator shape="sine" min="16" max="24" period="{n*11+600}s"/>
    </tag>
    <tag name="tank{n}.pressure" description="Pressure" link="farm" node="{n}" sensor="2" unit="mbar" min="-10" max="50" decimals="1">
      <generator shape="sine" min="8" max="14" period="{n*3+200}s"/>
    </tag>
    <tag name="tank{n}.gas" description="Gas" link="farm" node="{n}" sensor="3" unit="%LEL" min="0" max="100" decimals="0">
      <generator shape="random" min="0" max="4" seed="{n}"/>
    </tag>
    <tag name="tank{n}.flow" description="Flow" link="farm" node="{n}" sensor="4" unit="m³/h" min="-200" max="200" decimals="0">
      <generator shape="triangle" min="-120" max="120" period="{n*37+300}s"/>
    </tag>
  </template>

  <template name="guards" parameters="n">
    <alarm name="overfill{n}" tags="tank{n}.level" type="maxmax" value="17" deadband="0.3" message="Tank {n} is about to overflow"/>
    <alarm name="gas{n}" tags="tank{n}.gas" type="max" value="20" deadband="3" priority="critical" message="There is gas at tank {n}"/>
  </template>

  <links>
    <ring name="farm" nodes="1-54">
      <gateway host="127.0.0.1:5060"/>
      <gateway host="127.0.0.1:5061"/>
    </ring>
  </links>

  <tags><use template="tank" for="n in 1-54"/></tags>
  <alarms><use template="guards" for="n in 1-54"/></alarms>

  <screens fit="800x480">
    <screen name="Tanks" file="../ui/tanks.slint"/>
    <screen name="Tank" file="../ui/tank.slint"/>
    <screen name="Ring" file="../ui/ring.slint"/>
  </screens>
</plant>
